import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "scoreperf"
PARTS = {
    "music",
    "renderer",
    "bridges",
    "synthesizer",
    "datasets",
    "training",
    "evaluation",
    "editor",
    "_cli",
}
MAY_USE = {
    "music": set(),
    "renderer": {"music"},
    "bridges": {"music"},
    "synthesizer": {"music", "bridges"},
    "datasets": {"music", "renderer", "synthesizer"},
    "editor": {"music", "renderer", "synthesizer"},
    "evaluation": PARTS - {"training", "editor", "_cli"},
    "training": PARTS - {"editor", "_cli"},
}


@pytest.mark.parametrize("part", MAY_USE)
def test_a_part_imports_only_what_lies_below_it_and_prints_nothing(part):
    for path in (PACKAGE / part).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        modules = [node.module.split(".") for node in nodes if isinstance(node, ast.ImportFrom)]
        used = {module[1] for module in modules if module[0] == "scoreperf" and module[1:]}
        assert used & PARTS <= MAY_USE[part] | {part}, path
        assert not any(isinstance(node, ast.Name) and node.id == "print" for node in nodes), path
