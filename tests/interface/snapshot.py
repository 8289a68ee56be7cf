"""The public interface as plain data. At a release, run this and keep what it prints in releases/COMMIT.json."""

import inspect
import json

import bayesdeg as bd
from bayesdeg.cli.arguments import command_line

_PLAIN = (bool, int, float, str, tuple, type(None))


def parameters(function):
    """Each as "name=default", after a mark: "*" takes a keyword only, and "..." or "**" collects the rest."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        marks.get(p.kind.name, "")
        + p.name
        + ("" if p.default is p.empty else f"={p.default!r}" if isinstance(p.default, _PLAIN) else "=?")
        for p in found
    ]


def names(module=bd, prefix=""):
    """Every exported name and every public attribute of a class, with its parameters if it can be called."""
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            found |= names(value, f"{prefix}{name}.")
            continue
        found[prefix + name] = parameters(value)
        if inspect.isclass(value) and not issubclass(value, BaseException):
            for attribute in dir(value):
                if not attribute.startswith("_"):
                    found[f"{prefix}{name}.{attribute}"] = parameters(getattr(value, attribute))
    return found


def flags():
    commands = command_line()._subparsers._group_actions[0].choices
    return [f"{name} {flag}" for name, parser in commands.items() for a in parser._actions for flag in a.option_strings]


def toml_keys():
    from bayesdeg.analysis.spec import _KEYS, LIFE_READ_KEYS

    return [f"{table}.{key}" for table, keys in [*_KEYS.items(), ("lives", LIFE_READ_KEYS)] for key in keys]


if __name__ == "__main__":
    entries = {**names(), "flags": flags(), "toml keys": toml_keys()}
    print("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()) + "\n}")
