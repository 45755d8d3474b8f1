"""The small distribution against the full one. tests/tour.py tries it as it is installed."""

import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from scoreperf import ScoreperfError, _installed
from scoreperf._installed import DISTRIBUTIONS, LARGE_PACKAGES, naming_what_is_missing, require

ROOT = Path(__file__).parents[1]


def _name(requirement):
    return Requirement(requirement).name


def test_the_player_differs_only_by_the_large_packages():
    full, player = (
        tomllib.loads((folder / "pyproject.toml").read_text()) for folder in (ROOT, ROOT / "player")
    )
    assert (full["project"]["name"], player["project"]["name"]) == DISTRIBUTIONS
    needs = {_name(line): line for line in full["project"]["dependencies"]}
    assert set(LARGE_PACKAGES) < set(needs)
    small = [line for name, line in needs.items() if name not in LARGE_PACKAGES]
    assert player["project"]["dependencies"] == sorted([*small, "av!=18.*"], key=_name)
    for key in ("version", "requires-python", "license", "scripts"):
        assert player["project"][key] == full["project"][key]
    assert player["project"]["optional-dependencies"] == {
        "live": full["project"]["optional-dependencies"]["live"]
    }
    assert player["build-system"] == full["build-system"]
    assert (
        player["tool"]["setuptools"]["package-data"] == full["tool"]["setuptools"]["package-data"]
    )


def test_the_line_names_only_what_is_missing_and_the_installer_in_use(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "scipy", None)
    with pytest.raises(ScoreperfError, match=r"^a guitar needs scipy: pip install scipy$"):
        require("a guitar", "numpy", "scipy")
    (tmp_path / "pipx_metadata.json").touch()
    monkeypatch.setattr(_installed.sys, "prefix", str(tmp_path))
    with pytest.raises(ImportError, match=rf"scipy: pipx inject {tmp_path.name} scipy$"):
        require("a guitar", "scipy")


@pytest.mark.parametrize("module", ["numpy.no_such_part", "torch.no_such_part"])
def test_a_broken_install_is_not_taken_for_a_small_one(module):
    with pytest.raises(ModuleNotFoundError), naming_what_is_missing("this"):
        raise ModuleNotFoundError(name=module)
