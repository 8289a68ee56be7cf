"""An analysis as its TOML file gives it."""

from __future__ import annotations

import contextlib
import inspect
import os
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from bayesdeg.core.errors import InputError, require_choice, require_known
from bayesdeg.readings import Readings, read, read_lives
from bayesdeg.readings.joining import join_stress
from bayesdeg.readings.joint import JointReadings

READ_KEYS = (
    *("unit", "time", "value", "lot", "censored", "layout"),
    *("sheet", "encoding", "decimal", "dayfirst", "time_unit", "start", "where", "relative"),
    *("characteristic", "died"),
)
LIFE_KINDS = ("life", "mechanism")
SAMPLER_KEYS = ("draws", "tune", "chains", "init", "target_accept", "exact")
LIFE_COLUMN_KEYS = ("failed", "censored", "count", "lower", "upper", "entry", "mode")
LIFE_READ_KEYS = ("time", *LIFE_COLUMN_KEYS, "covariate", "sheet", "encoding", "decimal", "where")
LOG_KEYS = tuple(inspect.signature(join_stress).parameters)[2:]
_KEYS = {
    "data": ("file", "stress", "log", *READ_KEYS),
    "fit": (*SAMPLER_KEYS, "seed", "method", "options", "resample", "replicates", "cores", "profile"),
    "knowledge": ("priors", "shapes", "earlier", "relation"),
    "average": ("weights", "trend", "allowance", "models"),
    "predict": (
        *("threshold", "stress", "step", "level", "side", "p", "times", "requirement"),
        *("warranty", "cost_ratio", "contrast", "against", "continue_to", "more_units"),
    ),
}
_TEXT_KEYS = ("file", "unit", "time", "value", "lot", "layout", "encoding", "decimal", "time_unit", *LIFE_COLUMN_KEYS)


class LogError(InputError):
    """A fault of the stress log, whose arguments have the same names as those of the readings."""


@dataclass(frozen=True, kw_only=True)
class Analysis:
    folder: Path  # file names are relative to it
    title: str
    data: dict[str, Any]
    predict: dict[str, Any]
    model: dict[str, Any] = field(default_factory=dict)
    fit: dict[str, Any] = field(default_factory=dict)
    alternatives: dict[str, Any] = field(default_factory=dict)  # other models, by name
    average: dict[str, Any] = field(default_factory=dict)
    knowledge: dict[str, Any] = field(default_factory=dict)

    @property
    def file(self) -> Path:
        return self.folder / Path(self.data["file"]).expanduser()

    @property
    def kind(self) -> Any:
        return self.model.get("kind", "path")

    def read(self) -> Any:
        """Its readings or lives; None for a system, which has neither."""
        if self.kind == "series":
            return None
        reader: Any = read_lives if self.kind in LIFE_KINDS else read
        given = {key: value for key, value in self.data.items() if key not in ("file", "log")}
        names = self.model.get("parts") if self.kind == "joint" else self.predict.get("threshold")
        if isinstance(names, dict) and not {"value", "characteristic"} & {*given}:
            given["value"] = list(names)
        data = reader(self.file, **given)
        if isinstance(data, JointReadings) and ("log" in self.data or self.model.get("kind", "joint") != "joint"):
            raise data.refusal()
        if isinstance(data, Readings) and isinstance(names, dict) and len(names) == 1 and "log" not in self.data:
            return JointReadings(dict.fromkeys(names, data), {})
        if "log" not in self.data:
            return data
        options = dict(self.data["log"])
        try:
            return join_stress(data, self.folder / options.pop("file"), **options)
        except InputError as error:
            raise LogError(str(error)) from None

    def to_toml(self, folder: Path) -> str:
        """The analysis as a file to be kept in `folder`."""

        def moved(table: dict[str, Any]) -> dict[str, Any]:
            file = (self.folder / Path(table["file"]).expanduser()).resolve()
            with contextlib.suppress(ValueError):  # on another drive
                file = Path(os.path.relpath(file, folder.resolve()))
            return table | {"file": file.as_posix()} | ({"log": moved(table["log"])} if "log" in table else {})

        earlier = {
            key: [moved({"file": file})["file"] for file in files]
            for key, files in self.knowledge.items()
            if key == "earlier"
        }
        tables = {
            "data": moved(self.data),
            "model": self.model,
            **({"average": self.average} if self.average else {}),
            **({"knowledge": self.knowledge | earlier} if self.knowledge else {}),
            "fit": self.fit,
        }
        return tomli_w.dumps({"title": self.title, **tables, "predict": self.predict})


def read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        return tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from None


def load_analysis(path: Path) -> Analysis:
    tables = read_toml(path)
    for name, table in tables.items():
        require_choice(
            f"table in {path.name}:",
            name,
            ("title", "data", "model", "knowledge", "average", "alternatives", "fit", "predict"),
        )
        if not isinstance(table, str if name == "title" else dict):
            raise InputError(f"In {path.name}, {name} must be {'text' if name == 'title' else f'a table, [{name}]'}.")
    tables, kind = {"data": {}, "predict": {}} | tables, tables.get("model", {}).get("kind")
    for name, keys in (
        _KEYS | ({"data": ("file", "stress", "log", *LIFE_READ_KEYS)} if kind in LIFE_KINDS else {})
    ).items():
        require_known(f"key in [{name}] of {path.name}:", tables.get(name, ()), keys)
    if kind == "pseudo_failure" and "threshold" in tables["model"]:
        tables["predict"].setdefault("threshold", tables["model"]["threshold"])
    for name, key, exempt in (("data", "file", ["series"]), ("predict", "threshold", ["series", "joint", *LIFE_KINDS])):
        if key not in tables[name] and kind not in exempt:
            raise InputError(f"{path.name} needs `{key}` in its [{name}] table.")
    if (log := tables["data"].get("log")) is not None:
        if not isinstance(log, dict) or not isinstance(log.get("file"), str):
            raise InputError(f'In {path.name}, [data.log] needs a file, such as file = "chambers.csv".')
        require_known(f"key in [data.log] of {path.name}:", log, ["file", *LOG_KEYS])
        log.update({"start": str(log["start"])} if "start" in log else {})
    for key in _TEXT_KEYS:
        if not isinstance(tables["data"].get(key, ""), str | list if key == "value" else str):
            raise InputError(f"In [data] of {path.name}, {key} must be text in quotes, not {tables['data'][key]!r}.")
    if "start" in tables["data"]:
        tables["data"]["start"] = str(tables["data"]["start"])  # TOML has dates of its own
    tables.setdefault("title", path.stem)
    return Analysis(folder=path.parent, **tables)
