"""The methods by which any result gives out its draws, and the decisions that rest on them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import xarray as xr
from numpy.typing import ArrayLike

from bayesdeg.core import shortcuts
from bayesdeg.core.docstrings import documented
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.from_draws import causes, contrast, decisions, lives, tree

if TYPE_CHECKING:
    from bayesdeg.planning.continuing.outlook import Outlook
    from bayesdeg.results.result import Result


@documented()
class DrawQuestions:
    """A base of `Result`. Each method only states its question, and hands it to a module of this package."""

    @property
    def _result(self) -> Result:
        return cast("Result", self)

    def life_draws(
        self,
        p: ArrayLike,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        lot: str | None = None,
    ) -> xr.DataArray:
        """The draws behind `life(p)`: the time by which that fraction has failed, at each draw of the parameters.

        Their quantiles are the ends of its interval. The same place holds the same draw whatever is asked, so two
        such arrays may be divided or compared. If lots differ, each draw is of one new lot, or of `lot`.

        Returns
        -------
        xarray.DataArray
            Over (chain, draw), and `p` if that is a list. A point estimate's replicates are one chain.

        Examples
        --------
        >>> fit = bd.LifeModel(stress={"temp_C": "arrhenius"}).fit_mle(bd.example_data("motors"))
        >>> fit.life_draws(0.1, stress={"temp_C": 130}).dims
        ('chain', 'draw')
        """
        return lives.life_draws(self._result, p, self._result._asked(threshold, stress, step), lot)

    def sample_lives(
        self,
        n: int,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        seed: int | None = None,
        step: float | None = None,
        lot: str | None = None,
    ) -> Floats:
        """The lives of `n` new units, drawn independently from the curve that `reliability` gives as its estimate.

        For a posterior they hold the doubt about the parameters as well as the scatter between units. For a point
        estimate they hold only the scatter.

        Parameters
        ----------
        n
            How many lives to draw.

        Returns
        -------
        numpy.ndarray
            In the data's unit of time. A unit that never fails has an infinite life.
        """
        return lives.sample_lives(self._result, n, self._result._asked(threshold, stress, step), lot, seed)

    def to_arviz(
        self, *, threshold: float | None = None, stress: Stress = None, step: float | None = None
    ) -> xr.DataTree:
        """The result as a tree for ArviZ's summaries, plots, `loo` and `psense`.

        Its `posterior` has the parameters; `Ea`, the activation energy of life; and `B10` and `B50` at the threshold
        and stress, if those are given or remembered. For an average it has what the models share, and each draw's
        `member`. A group that could be misread has a `note` among its `attrs`.

        Returns
        -------
        xarray.DataTree
            For a posterior, also `sample_stats`, `prior`, `log_prior`, `log_likelihood`, `posterior_predictive`,
            `observed_data`, `constant_data` and any `unit_effects`. A point estimate has only its replicates and data.
        """
        return tree.to_arviz(self._result, self._result._asked(threshold, stress, step))

    def contrast(
        self,
        a: Stress,
        b: Stress,
        p: float = 0.5,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        level: float = 0.9,
    ) -> xr.Dataset:
        """How many times longer life is under `a` than under `b`, for two designs, suppliers or stresses.

        Both lives are taken at the same draws, so any doubt that they share cancels. With the stress in use as `a` and
        that of a test as `b`, it is the acceleration factor.

        Parameters
        ----------
        a, b
            The two stresses or labels, as in `{"Design": "New"}`; or a `bd.Profile` for each.
        p
            The fraction failed whose lives are compared: 0.5 is the median, and 0.1 B10.
        stress
            Any stresses that the two have in common.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper` of the ratio, and the `probability` that it exceeds 1.

        Examples
        --------
        >>> fit = bd.LifeModel(stress={"temp_C": "arrhenius"}).fit_mle(bd.example_data("motors"))
        >>> round(fit.contrast({"temp_C": 130}, {"temp_C": 190})["estimate"].item())
        23
        """
        shared = self._result._asked(threshold, stress, step, level)
        return contrast.within(self._result, p, *(shared.under(own) for own in (a, b)))

    def causes(
        self,
        by: float | None = None,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        level: float = 0.9,
        side: str = "two",
    ) -> xr.Dataset:
        """The share of the failures that each way of failing causes: a characteristic, a limit, or sudden death.

        Parameters
        ----------
        by
            Count only the failures before this time. By default all count.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper` over `cause`. The estimates add up to 1.
        """
        return causes.causes(self._result, by, self._result._asked(threshold, stress, None, level, side))

    def warranty(
        self,
        returns: float = 0.01,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        level: float = 0.9,
        lot: str | None = None,
    ) -> xr.Dataset:
        """The longest warranty within which only a share `returns` of the units fails.

        Parameters
        ----------
        returns
            The share that may come back, such as 0.01.
        level
            The probability with which `lower` keeps to that share.

        Returns
        -------
        xarray.Dataset
            `estimate`, the time by which that share is expected back, by the curve of `reliability`. `lower`, the time
            by which no more than that share is back, with probability `level`. With much doubt, `estimate` is earlier.
        """
        return decisions.warranty(self._result, returns, self._result._asked(threshold, stress, step, level), lot)

    def replacement_age(
        self,
        cost_ratio: float = 10,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        lot: str | None = None,
    ) -> xr.Dataset:
        """The age at which to replace working units, for the least cost in the long run by the curve of `reliability`.

        Parameters
        ----------
        cost_ratio
            How many planned replacements one failure costs, its own replacement included.

        Returns
        -------
        xarray.Dataset
            `estimate`, which is infinite if no age pays; `saving`, as a share of the cost of running to failure; and
            `cost` over `age`, in planned replacements per unit of time.

        Examples
        --------
        >>> weibull = bd.LifeModel().at({"mu": np.log(1000), "sigma": 1 / 2.5})
        >>> round(weibull.replacement_age(5)["estimate"].item())
        493
        """
        return decisions.replacement_age(self._result, cost_ratio, self._result._asked(threshold, stress, step), lot)

    def if_continued(
        self,
        time: float | None = None,
        units: int = 0,
        p: float = 0.1,
        requirement: Any = None,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        level: float = 0.9,
        futures: int | None = None,
        seed: int = 0,
    ) -> Outlook:
        """How much narrower a life will be known if the test goes on, and the chance of then showing a requirement.

        Parameters
        ----------
        time
            The age to which the units on test run on, inspected as often as lately. None leaves them as they are.
        units
            How many further units are tested from new to the same age, at the same levels in the same shares.
        p
            The fraction failed: 0.1 is B10.
        requirement
            A time that this life must exceed; or a pair of a time and a reliability, which sets `p`. It is shown when
            the life exceeds it with probability `level`.
        futures
            How many times the rest of the test is simulated: by default 24 for an `Answer`, and otherwise 8. A chance
            is then good to some 10 or 15 points.

        Returns
        -------
        Outlook
            `width_now` and `width`, the interval's upper end over its lower, today and as expected; `probability`, the
            chance of showing the requirement; and the table of `futures`.

        Examples
        --------
        >>> fit = bd.LifeModel(stress={"temp_C": "arrhenius"}).fit_mle(bd.example_data("motors"))
        >>> outlook = fit.if_continued(time=20_000, stress={"temp_C": 130})
        >>> outlook.width < outlook.width_now
        True
        """
        question = self._result._asked(threshold, stress, step, level)
        return shortcuts.if_continued(self._result, time, units, p, requirement, question, futures, seed)
