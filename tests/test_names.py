"""One meaning for each name."""

import ast
from collections import defaultdict
from pathlib import Path

import bayesdeg as bd


def test_no_two_classes_share_a_name():
    """A leading underscore does not make another name: a search for one finds both."""
    package, homes = Path(bd.__file__).parent, defaultdict(list)
    for file in sorted(package.rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(file.relative_to(package).as_posix())
    assert len(homes) > 100
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}
