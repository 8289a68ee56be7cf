"""A program written against a release works in every later one."""

import json
from pathlib import Path

import pytest

from tests.interface import snapshot

RELEASES = sorted((Path(__file__).parent / "releases").glob("*.json"))


def breaks(old, new):
    """How a call that suited the `old` parameters could fail, or mean something else, with the `new`."""
    if old is None:
        return []
    if new is None:
        return ["is no longer callable"]

    def by_name(parameters):
        return {p.lstrip("*.").partition("=")[0]: p.partition("=")[2] for p in parameters if p[:2] not in ("**", "..")}

    def in_order(parameters):
        return [p.partition("=")[0] for p in parameters if p[0] not in "*."]

    was, now, open_ended = by_name(old), by_name(new), any(p.startswith("**") for p in new)
    found = [f"lost {name}" for name in was if name not in now and not open_ended]
    found += [f"changed the default of {name}" for name in was if was[name] and now.get(name, was[name]) != was[name]]
    found += [f"now needs {name}" for name in now if name not in was and not now[name]]
    return found + ["changed its order"] * (in_order(new)[: len(in_order(old))] != in_order(old))


@pytest.mark.parametrize("release", RELEASES, ids=lambda file: file.stem)
def test_nothing_that_was_released_is_lost(release):
    old, new = json.loads(release.read_text()), snapshot.names()
    assert set(old.pop("flags")) <= set(snapshot.flags())
    assert set(old.pop("toml keys")) <= set(snapshot.toml_keys())
    assert [name for name in old if name not in new] == []
    assert {name: found for name in old if (found := breaks(old[name], new[name]))} == {}


def test_each_kind_of_break_is_seen():
    old = ["data", "seed=None", "*draws=1000"]
    assert breaks(old, ["data", "seed=None", "more=1", "*draws=1000", "*tune=5"]) == []
    for new in (old[:2], ["data", "seed=1", old[2]], ["data", "*seed=None", old[2]], [*old, "*tune"], None):
        assert breaks(old, new)
