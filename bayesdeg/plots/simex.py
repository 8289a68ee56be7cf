"""The extrapolation behind a SIMEX estimate."""

from __future__ import annotations

from matplotlib.axes import Axes

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.plots.canvas import colour, legend, prepare
from bayesdeg.results.mle_fit import MLEFit


@documented()
def simex(fit: MLEFit, parameter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A parameter's mean estimate as error is added, and the curve back to none. By default, the first alpha.

    Parameters
    ----------
    parameter
        The name of the parameter to show.
    """
    if not isinstance(fit, MLEFit) or fit.method != "simex":
        raise InputError('This needs a fit from model.fit_mle(data, method="simex").')
    details = fit.details
    name = parameter or next((name for name in fit.params if name.startswith("alpha_")), "mu_a")
    means, curve = details["means"][require_choice("parameter", name, fit.params)], details["curves"][name]
    ax = prepare(ax, "added error variance, as a multiple of error_sd²", name)
    ax.plot(details["grid"], curve, color=colour(0), linestyle="--", label="extrapolant")
    ax.plot(details["added"][1:], means[1:], "o", color=colour(0), label="mean of the refits")
    ax.plot(0, means[0], "s", color="0.2", label=f"naive, {means[0]:.4g}")
    ax.plot(-1, curve[0], "*", color=colour(1), markersize=12, label=f"SIMEX, {curve[0]:.4g}")
    legend(ax)
    return ax
