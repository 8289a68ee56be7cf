"""What a posterior says of the noise's memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_fraction
from bayesdeg.papers.knee import percent
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.protocol import Trait

_SURE = 0.9


@dataclass(frozen=True, repr=False)
class MemoryEvidence:
    """Three posterior probabilities that sum to 1, and the median and interval of H."""

    p_short: float  # H < ½ − margin: a rise tends to be followed by a fall
    p_near_half: float
    p_long: float  # H > ½ + margin: a rise tends to go on
    estimate: float
    lower: float
    upper: float
    level: float
    margin: float

    def __repr__(self) -> str:
        verdicts = {
            "The noise has short memory: a rise tends to be followed by a fall. Measurement error looks much the same, "
            "but does not fail a unit, so compare a model that has it.": self.p_short,
            "The noise has long memory: a rise tends to go on. Differences in rate between units look much the same.": (
                self.p_long
            ),
            "The noise has no memory to speak of, so Brownian noise would serve.": self.p_near_half,
        }
        verdict = next(
            (words for words, p in verdicts.items() if p >= _SURE), "The data do not settle the kind of memory."
        )
        return (
            f"{verdict} H is {self.estimate:.3g} ({self.level:.0%} interval {self.lower:.3g} to {self.upper:.3g}). The "
            f"probability of short memory is {percent(self.p_short)}, of long memory {percent(self.p_long)}, and of H "
            f"within {self.margin:g} of ½ {percent(self.p_near_half)}."
        )


@documented()
def memory_evidence(posterior: Posterior, *, margin: float = 0.05, level: float = 0.9) -> MemoryEvidence:
    """The probabilities of short memory, of long memory, and of H within `margin` of ½. It prints in words.

    Parameters
    ----------
    margin
        How near to ½ an H counts as no memory.
    """
    if not isinstance(posterior, Posterior) or Trait.MEMORY not in posterior.model.traits:
        raise InputError('This needs the posterior of a model with noise="fractional" and a free H.')
    margin, hurst = require_fraction("margin", margin), posterior.draws["H"].to_numpy()
    short, long = float(np.mean(hurst < 0.5 - margin)), float(np.mean(hurst > 0.5 + margin))
    lower, upper = np.quantile(hurst, tail_probabilities(level, "two")).tolist()
    return MemoryEvidence(short, max(1 - short - long, 0.0), long, float(np.median(hurst)), lower, upper, level, margin)
