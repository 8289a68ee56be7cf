"""Simulated tests of many designs, each with its true median life. It shares no code with the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# The share of the whole change that is made by each share of the test.
SHAPES = {
    "linear": lambda x: x,
    "slowing": np.sqrt,
    "quickening": np.square,
    "steep": lambda x: 0.75 * -np.expm1(-25 * x) + 0.25 * x**0.6,
    "turning": lambda x: 1.6 * x + 0.6 * np.expm1(-9 * x),
}


@dataclass(frozen=True)
class Design:
    words: str
    frame: pd.DataFrame
    threshold: float
    stress: dict | None
    life: float
    is_within: bool  # whether the test reached the threshold

    def __repr__(self):
        return self.words


def simulated(seed):
    rng = np.random.default_rng([27, seed])
    name, sign = rng.choice(list(SHAPES)), rng.choice([-1, 1])
    start, change = [(100.0, 60.0), (0.0, 5.0), (2.5, 1.5)][rng.integers(3)]
    is_destructive, has_unaged, is_within = rng.random(3) < [0.35, 0.5, 0.6]
    ovens = [[None], [None], [70, 90], [60, 80, 100]][rng.integers(4)]
    units, length = rng.choice([1, 2, 4] if is_destructive else [1, 2, 3, 8]), 10.0 ** rng.integers(0, 5)
    shares = np.linspace(0, 1, rng.integers(6, 11)) ** rng.choice([1, 2])
    shares, rows = shares if has_unaged else shares[1:], []

    def speed(celsius):
        return 1.0 if celsius is None else np.exp(-5000 * (1 / (celsius + 273.15) - 1 / (ovens[-1] + 273.15)))

    for oven in ovens:
        for unit in range(units):
            pace = speed(oven) * np.exp(rng.normal(0, 0.08, len(shares) if is_destructive else 1))
            values = start + sign * change * (SHAPES[name](pace * shares) + rng.normal(0, 0.01, len(shares)))
            names = [f"{oven}-{unit}-{k * is_destructive}" for k in range(len(shares))]
            rows.append(pd.DataFrame({"unit": names, "time": length * shares, "value": values, "temp_C": oven}))
    reached, use = rng.uniform(0.6, 0.85) if is_within else rng.uniform(1.2, 1.5), ovens[0] and ovens[0] - 10
    words = (
        f"{seed}: {name}, {'rising' if sign > 0 else 'falling'} from {start:g}, {units} a level, ovens {ovens}"
        f"{', destructive' * bool(is_destructive)}{', no t = 0' * (not has_unaged)}{', beyond' * (not is_within)}"
    )
    threshold = float(start + sign * change * SHAPES[name](reached))
    frame, life = pd.concat(rows, ignore_index=True).dropna(axis=1), length * reached / speed(use)
    return Design(words, frame, threshold, use and {"temp_C": use}, life, bool(is_within))
