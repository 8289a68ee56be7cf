"""The library words its cures as Python arguments. This says how to give them to a command."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path

from bayesdeg.analysis.spec import LIFE_READ_KEYS, LOG_KEYS, READ_KEYS, SAMPLER_KEYS
from bayesdeg.core.sampler import SAMPLER_SETTINGS
from bayesdeg.readings.parsing.options import shell_word

# An argument with its value, perhaps followed by its flag; or the name of one in backquotes.
_VALUE = r'"[^"]*"|True|False|-?\d+(?:\.\d+)?|COLUMN|\{[^}]*\}'
_FLAG = r"""\s\(--(?:"[^"]*"|'[^']*'|[^)])*\)"""
_ARGUMENT = re.compile(rf"(?<![\w-])([a-z_]+)=({_VALUE})?({_FLAG})?|`(\w+)`")
_DATA_KEYS = (*READ_KEYS, *LIFE_READ_KEYS, "stress")
_FIT_FLAGS = (*SAMPLER_SETTINGS, "initial", "direction", "resolution", "lot")
_OWN_FLAGS = {
    "plan": ("kind", "highest"),
    "demonstrate": ("shape",),
    "shelf-life": ("variance", "storage", "significant_change", "lot", *SAMPLER_SETTINGS),
    "lumen-maintenance": SAMPLER_SETTINGS,
    "thermal-index": ("method", "initial", *SAMPLER_SETTINGS),
}


def with_cures(text: str, command: str, toml: Path | None = None, *, of_log: bool = False) -> str:
    """An error's message, followed by how to give the arguments that it names."""
    lines = how_to_give([text], command, toml, of_log=of_log)
    return "\n".join([without_flags(text) if command == "run" or of_log else text, *lines])


def without_flags(text: str) -> str:
    """For where they would be refused, or be taken for those of the readings."""
    return _ARGUMENT.sub(lambda found: found[0].removesuffix(found[3] or ""), text)


def how_to_give(cures: Iterable[str], command: str, toml: Path | None = None, *, of_log: bool = False) -> list[str]:
    """The flags or TOML keys for the arguments that the cures name.

    `toml` is the analysis that the command read or wrote. `of_log` says that they are about the stress log.
    """
    flags, keys = [], {}
    for name, value, has_flag in _arguments(" ".join(cures)):
        if command in _OWN_FLAGS:
            if name in _OWN_FLAGS[command] and not has_flag:
                flags.append(f"--{name.replace('_', '-')} {shell_word(_as_flag(value) or 'X')}")
        elif command == "run":
            if table := _table_of(name, of_log):
                keys[name] = table
        elif of_log and name in LOG_KEYS and value:
            word = "chambers.UNIT=CHAMBER" if name == "chambers" else f"{name}={value}"
            flags.append(f"--log-option {shell_word(word)}")
        elif name in _FIT_FLAGS and not has_flag:
            flags.append(f"--{name.replace('_', '-')} {shell_word(value or 'X')}")
        elif command == "fit" and not has_flag and name not in _DATA_KEYS and name in _model_keys():
            keys[name] = "model"
    lines = [f"On the command line: {', '.join(dict.fromkeys(flags))}"] if flags else []
    if keys:
        places = ", ".join(f"{name} under [{table}]" for name, table in keys.items())
        where = "in a TOML analysis (bayesdeg examples --copy DIR gives some to start from)"
        lines.append(textwrap.fill(f"Set {places} {f'in {toml}' if toml else where}, and then:", 100))
        lines.append(f"  bayesdeg run {shell_word(toml.as_posix()) if toml else 'FILE.toml'}")
    return lines


def _as_flag(value: str) -> str:
    """ "temp_C=120" for "{'temp_C': 120}"."""
    return re.sub(r"""^\{['"](.*)['"]: (.*)\}$""", r"\1=\2", value)


def _arguments(text: str) -> Iterator[tuple[str, str, bool]]:
    for name, value, flag, quoted in _ARGUMENT.findall(text):
        yield name or quoted, value.lower() if value in ("True", "False") else value.strip('"'), bool(flag)


def _table_of(name: str, of_log: bool) -> str | None:
    if of_log:
        return "data.log" if name in LOG_KEYS else None
    if name in SAMPLER_KEYS or name == "method":
        return "fit"
    if name in ("side", "step", "repeat"):
        return "predict.stress" if name == "repeat" else "predict"
    return None if name == "stress" else "data" if name in _DATA_KEYS else "model" if name in _model_keys() else None


def _model_keys() -> set[str]:
    from bayesdeg.analysis.loading import _MODELS  # slow, and most messages name no setting of a model

    return {key for model in _MODELS.values() for key in inspect.signature(model).parameters}
