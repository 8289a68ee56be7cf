"""Saved results of each kind, with their questions."""

import functools
import json
from pathlib import Path

import bayesdeg as bd

SAVED = {file.stem: file for file in sorted((Path(__file__).parents[1] / "saved").glob("*/*.json"))}


@functools.cache
def saved(name):
    question = json.loads(SAVED[name].read_text())["question"]
    return bd.load(SAVED[name].with_suffix(".nc")), question
