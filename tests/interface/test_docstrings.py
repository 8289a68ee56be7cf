"""The public interface explains its arguments, and its examples run."""

import doctest
import inspect
import re

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.core.docstrings import documented


def public(module=bd):
    for thing in (getattr(module, name) for name in module.__all__):
        if inspect.ismodule(thing):
            yield from public(thing)
        elif callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
            yield thing
            members = inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else ()
            yield from (getattr(member, "__func__", member) for name, member in members if not name.startswith("_"))


def arguments(thing):
    return set(inspect.signature(thing).parameters) - {"self", "cls"}


def explained(thing):
    section = (inspect.getdoc(thing) or "").partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    return set(re.findall(r"\w+", " ".join(re.findall(r"^(\S.*)\n +\S", section, flags=re.MULTILINE))))


def test_nearly_all_callables_with_several_arguments_explain_them_all():
    several = {thing for thing in public() if len(arguments(thing)) > 1}
    short = {thing.__qualname__: missing for thing in several if (missing := arguments(thing) - explained(thing))}
    assert len(several) > 200
    assert len(short) <= 0.02 * len(several), short


def test_a_function_keeps_its_own_words_and_gains_the_shared_ones():
    @documented({"rest": "More."})
    def ask(level, seed, unknown, **rest):
        """Ask.

        Parameters
        ----------
        seed
            Its own.

        Returns
        -------
        float
        """

    assert explained(ask) == {"level", "seed", "rest"}
    assert ask.__doc__.endswith("interval.\nseed\n    Its own.\n**rest\n    More.\n\nReturns\n-------\nfloat")


WITH_EXAMPLES = {thing.__qualname__: thing for thing in public() if ">>>" in (thing.__doc__ or "")}


@pytest.mark.parametrize("name", sorted(WITH_EXAMPLES))
def test_an_example_runs_and_prints_what_it_says(name):
    names = {"bd": bd, "np": np, "pd": pd, "__name__": "example"}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(WITH_EXAMPLES[name]), names, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
