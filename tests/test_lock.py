import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
# The first is imported only for a caller who has its objects; `make test` leaves out the second.
OPTIONAL = {"pretty_midi", "transkun"}


def test_every_package_that_the_source_imports_is_declared_with_a_floor():
    command = [sys.executable, ROOT / "tools" / "floors.py"]
    pins = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    declared = {canonicalize_name(Requirement(pin).name) for pin in pins}
    imported = set()
    for path in (ROOT / "scoreperf").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [alias.name for alias in node.names]
                imported |= {(getattr(node, "module", name)).split(".")[0] for name in names}
    homes = packages_distributions()
    assert "torch" in imported
    for name in imported - sys.stdlib_module_names - {"scoreperf"} - OPTIONAL:
        assert declared & set(map(canonicalize_name, homes[name])), name


def test_the_lock_pins_all_that_make_test_installs_and_names_no_place():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
    assert all(re.fullmatch(r"[a-z0-9-]+==[\w.]+", line) for line in lines)
    pins = dict(line.split("==") for line in lines)
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    [tested] = set(re.findall(r"--editable '\.\[(.+)\]'", (ROOT / "Makefile").read_text()))
    extras = [settings["project"]["optional-dependencies"][name] for name in tested.split(",")]
    for group in (
        settings["build-system"]["requires"],
        settings["project"]["dependencies"],
        *extras,
    ):
        for wanted in map(Requirement, group):
            pin = pins.get(canonicalize_name(wanted.name))
            assert pin and pin in wanted.specifier, f"{wanted}: run `make lock`"
