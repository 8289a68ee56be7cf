"""The life of a fractional path that is monitored every `step`. `kernels.monitored_passage` has the method."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayesdeg.core.draws import take
from bayesdeg.families.path.kernels.fractional_paths import circulant_paths, white_noise
from bayesdeg.families.path.kernels.monitored_passage import (
    EXPECTED,
    FAILED,
    LAST_LOOK,
    LOOK,
    RARE,
    SEEN,
    STEPS,
    THINNING,
    VARIANCE,
    monitor_span,
)
from bayesdeg.families.path.lifetime import PathInUse
from bayesdeg.numerics.jit import Floats, Ints, over_draws
from bayesdeg.results.protocol import Draws

_PAIRS = 512  # of mirrored paths in one bank
# How many banks of each length one set of parameters gets. A life of few looks does not wait for the long ones.
_MOST_BANKS = {STEPS // 16: 96, STEPS // 4: 48, STEPS: 24}
_FEW_BANKS, _TAIL_BANKS = 2, 12  # for many draws; and for those, if the whole question is about the far tail
_TAIL = (1e-7, 1e-3)  # chances of failure that rest on a few of the paths, and are not yet negligible
_HURST_NODES = np.r_[1e-4, np.arange(1, 20) / 20, 0.975, 0.9999]
_THINNING_ERROR = 0.25
_LATTICE_SD = 2.0  # wider than normal, so that it covers the rare fast units
_CERTAIN = 1 - 1e-9


def _white_noise(steps: int, index: int) -> np.ndarray:
    return white_noise(np.random.default_rng([0, index]), _PAIRS, steps, single=True)


_shared_noise = functools.lru_cache(2 * _FEW_BANKS)(_white_noise)  # 8 MB each


def _new_bank(steps: int, hurst: float, index: int, alone: bool) -> np.ndarray:
    """B_H(k) / k^H over (step, path). The seeds are constants: every draw, and every call, sees the same numbers."""
    # Many draws take the start of the longest bank: with so few paths, other numbers would move a saved fit's bounds.
    noise = _white_noise(steps, index) if alone else _shared_noise(STEPS, index)
    paths = circulant_paths(hurst, noise)[:, :steps]
    paths /= np.arange(1, steps + 1, dtype=np.float32) ** np.float32(hurst)
    return np.concatenate([some.T.copy() for some in np.split(paths, 64)], axis=1)  # in blocks that suit the cache


# A bank takes 2 kB a step.
_BANKS = {steps: functools.lru_cache(most)(functools.partial(_new_bank, steps)) for steps, most in _MOST_BANKS.items()}


@functools.cache
def _starts_and_rates(index: int, banks: int) -> np.ndarray:
    """Stratified normals, of one sign: the mirrored paths have the other. Then a wider lattice, and its weights."""
    rng = np.random.default_rng([1, index])
    shares = [(rng.permutation(_PAIRS) + rng.random(_PAIRS)) / _PAIRS for _ in range(2)]
    lattice = _LATTICE_SD * ndtri((np.arange(_PAIRS) + (index + 0.5) / banks) / _PAIRS)  # the banks interleave
    weights = np.exp(-0.5 * lattice**2 * (1 - _LATTICE_SD**-2))
    return np.array([*ndtri(shares), lattice, weights], dtype=np.float32)


def _neighbours(hursts: Floats) -> Iterator[tuple[float, float, Ints]]:
    """Values of H that have a bank, in pairs, with the draws that lie between them."""
    if np.ptp(hursts) == 0:
        yield hursts[0], hursts[0], np.arange(len(hursts))
        return
    cells = np.clip(np.searchsorted(_HURST_NODES, hursts), 1, len(_HURST_NODES) - 1)
    for cell in np.unique(cells):
        yield _HURST_NODES[cell - 1], _HURST_NODES[cell], np.flatnonzero(cells == cell)


def _probit(failed: Floats) -> Floats:
    return ndtri(np.minimum(np.maximum(failed, 1e-15), 1 - 1e-15))


class MonitoredLifetime:
    """The stated error is the Monte Carlo standard error, plus an allowance where looks were thinned."""

    def __init__(self, service: PathInUse, threshold: float, step: float) -> None:
        self._service, self._threshold, self._step, self.schedule = service, threshold, step, service.schedule
        self._last_look = min(np.floor(self.schedule.end / step), LAST_LOOK)
        # Under changing stress the curve has steps of its own, so every look is tabulated.
        self._marks = STEPS if len(self.schedule.durations) > 1 else 96
        self.attrs: dict[str, Any] = {"monitoring": "every step", "step": step}

    def _bank_steps(self, done: float) -> int:
        """The length of the banks for the span that follows that many looks."""
        on_time = self._service.model.noise_clock == "time"
        return next((steps for steps in _BANKS if on_time and done < steps), STEPS)

    def _span(self, draws: Draws, done: Floats, low: float, high: float, alone: bool, is_tail: bool) -> Floats:
        """The tables of the next span, averaged over the banks. All the draws take banks of one length."""
        steps = self._bank_steps(done[0])
        few = _TAIL_BANKS if is_tail else _FEW_BANKS * (1 if self._service.is_normal else 2)
        banks = _MOST_BANKS[steps] if alone else few
        bank, last_look = _BANKS[steps], min(self._last_look, steps if steps < STEPS else np.inf)
        service, total = self._service, np.zeros(1)
        hursts, on_dose = service.column(draws, "H"), service.model.noise_clock == "dose"
        paths = np.column_stack([service.laws(draws, self._threshold), hursts])
        shares = np.clip((hursts - low) / (high - low or 1.0), 0, 1)

        def work(pair: tuple[np.ndarray, np.ndarray], normals: np.ndarray, which: slice) -> Floats:
            curve = service.curve(take(draws, which))
            looks = (self._step, float(last_look), done[which])
            return monitor_span(paths[which], on_dose, *curve, *looks, pair, shares[which], normals, self._marks)

        for index in range(banks):
            noise = (bank(float(low), index, alone), bank(float(high), index, alone)), _starts_and_rates(index, banks)
            tables = over_draws(functools.partial(work, *noise), len(paths), service.chunk)
            total = total + tables
        mean = total / banks
        mean[:, LOOK], mean[:, VARIANCE] = tables[:, LOOK], mean[:, VARIANCE] / banks
        trust = np.clip(np.log10(RARE / (mean[:, FAILED] + 1e-300)), 0, 1)  # the control fades as failures grow common
        mean[:, FAILED] *= ((mean[:, EXPECTED] + 1e-300) / (mean[:, SEEN] + 1e-300)) ** trust
        return mean[:, :SEEN]

    def _curves(
        self, draws: Draws, until: float, enough: float, is_tail: bool
    ) -> Iterator[tuple[int, Floats, Floats, Floats]]:
        """Each draw's looks, F there and its error, as far as look `until` or F = `enough`."""
        service = self._service
        hursts, gap_sds = service.column(draws, "H"), service.column(draws, "sigma_y0")
        gaps = service.gaps(draws, self._threshold)
        alone = len(hursts) == 1
        at_start = np.where(gap_sds > 0, ndtr(-gaps / np.maximum(gap_sds, 1e-300)), gaps <= 0)
        for low, high, members in _neighbours(hursts):
            for group in np.array_split(members, -(-len(members) // 256)):
                spans = {draw: [np.array([[0.0], [at_start[draw]], [0.0], [0.0]])] for draw in group}
                while open_ := [
                    draw
                    for draw, own in spans.items()
                    if own[-1][LOOK, -1] < min(until, self._last_look) and own[-1][FAILED, -1] < enough
                ]:
                    done = np.array([spans[draw][-1][LOOK, -1] for draw in open_])
                    steps = self._bank_steps(done.min())
                    due = done < (steps if steps < STEPS else np.inf)
                    open_, done = list(np.array(open_)[due]), done[due]
                    tables = self._span(take(draws, open_), done, low, high, alone, is_tail)
                    for draw, before, table in zip(open_, done, tables, strict=True):
                        spans[draw].append(table[:, table[LOOK] > before])
                for draw, own in spans.items():
                    table = np.concatenate(own, axis=1)
                    failed = np.maximum.accumulate(table[FAILED])
                    thinning = _THINNING_ERROR * table[THINNING] * 0.4 * np.exp(-0.5 * _probit(failed) ** 2)
                    yield draw, table[LOOK], failed, np.sqrt(table[VARIANCE]) + thinning

    def failure(self, draws: Draws, times: Floats, is_tail: bool = False) -> tuple[Floats, float]:
        wanted = np.floor(times / self._step * (1 + 1e-12))
        answer, errors = np.empty((len(draws["mu_a"]), len(times))), np.empty(len(draws["mu_a"]))
        for draw, looks, failed, error in self._curves(draws, wanted[-1], _CERTAIN, is_tail):
            answer[draw] = ndtr(np.interp(wanted, looks, _probit(failed)))
            if len(looks) > 1:  # nothing happens before the first tabulated look
                answer[draw, wanted < looks[1]] = failed[0]
            errors[draw] = np.interp(wanted, looks, error).max()
        if not is_tail and len(answer) > 1 and _TAIL[0] < answer[:, -1].mean() < _TAIL[1]:
            return self.failure(draws, times, is_tail=True)
        return np.maximum.accumulate(answer, axis=1), float(errors.mean())

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        answer, errors = np.empty((len(draws["mu_a"]), len(p))), []
        for draw, looks, failed, error in self._curves(draws, np.inf, min(p[-1], _CERTAIN), p[-1] <= _TAIL[1]):
            after = np.searchsorted(failed, p)
            answer[draw] = np.where(after == 0, 0.0, np.inf)
            inside = (after > 0) & (after < len(looks))
            cells = np.array([after[inside] - 1, after[inside]])
            (first, last), (low, high) = looks[cells], _probit(failed[cells])
            found = first + (last - first) * (ndtri(p[inside]) - low) / np.maximum(high - low, 1e-300)
            answer[draw, inside] = self._step * np.where(cells[0] == 0, last, np.clip(np.ceil(found), first + 1, last))
            errors += list(error[cells[1]] * (1 - first / last) / np.diff(failed[cells], axis=0)[0])
        return answer, float(np.median(errors)) if errors else 0.0
