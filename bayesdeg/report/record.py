"""What it takes to repeat a fit."""

from __future__ import annotations

import hashlib
import json
import platform
from importlib.metadata import version
from typing import Any

from bayesdeg._version import __version__
from bayesdeg.readings import Lives, Readings
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.result import Result

_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


def data_digest(data: Readings | Lives) -> str:
    """SHA-256 of the data as they were understood. For readings it is that of `bayesdeg check --tidy`'s output."""
    text = data.to_frame().to_csv(index=False, lineterminator="\n") if isinstance(data, Lives) else data.tidy_csv()
    return hashlib.sha256(text.encode()).hexdigest()


def versions() -> str:
    named = [f"{name} {version(name)}" for name in _LIBRARIES]
    return ", ".join([f"bayesdeg {__version__}", f"Python {platform.python_version()}", *named])


def _settings(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in settings.items())


def record_of(result: Result, mle: MLEFit | None) -> dict[str, str]:
    record, kept = {}, result._record
    if result.data is not None:
        record["data"] = result.data.describe().partition("\n")[0]
        record["SHA-256 of the tidy data"] = data_digest(result.data)
    record["model"] = json.dumps(result.model.to_spec(), ensure_ascii=False)
    if "sampler" in kept:
        record |= {"seed": str(kept["seed"]), "sampler": _settings(kept["sampler"])}
    elif result.interval == "posterior":
        record["sampler"] = "the draws were sampled elsewhere"
    if mle is not None:
        resampled = {key: value for key, value in mle.resampling.items() if key in ("interval", "n", "seed")}
        record["point estimate"] = _settings({"method": mle.method, "seed": mle._record.get("seed")})
        record |= {"resampling": _settings(resampled)} if resampled else {}
    return record | {"versions": versions()}
