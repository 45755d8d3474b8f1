"""Building the engine's C with other compilers, or with none."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from builders import cli

from scoreperf.synthesizer.engine import _loops, _numpy_loops

ROOT = Path(__file__).parents[1]
SOURCE = Path("scoreperf/synthesizer/engine/_c_loops.c")
WARNINGS = ["-Werror", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Wdouble-promotion"]
# MSVC has no GNU extensions, no arrays of variable length and no complex numbers.
AS_MSVC = ["-DPLAIN_C", "-std=c99", "-pedantic-errors", "-Wvla", "-D_Complex=is_missing"]


@pytest.mark.parametrize("dialect", [[], AS_MSVC], ids=["extended", "plain"])
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_c_compiles_without_a_warning(compiler, dialect, tmp_path):
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    python = ["-isystem", sysconfig.get_path("include"), "-DPy_LIMITED_API=0x030B0000"]
    command = [compiler, *python, *WARNINGS, *dialect, "-c", ROOT / SOURCE, "-o", tmp_path / "o"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(os.name == "nt", reason="there, CC does not choose the compiler")
def test_the_build_goes_on_without_a_compiler(tmp_path):
    pytest.importorskip("setuptools")
    (tmp_path / SOURCE).parent.mkdir(parents=True)
    for file in ("setup.py", SOURCE):
        shutil.copy(ROOT / file, tmp_path / file)
    command = [sys.executable, "setup.py", "build_ext"]
    subprocess.run(command, check=True, cwd=tmp_path, env=os.environ | {"CC": "no-such-compiler"})
    assert not list(tmp_path.rglob("*.so"))


@pytest.mark.parametrize(("loops", "language"), [(object(), "C"), (_numpy_loops, "numpy")])
def test_the_version_says_what_the_engine_runs_in(loops, language, monkeypatch, capsys):
    monkeypatch.setattr(_loops, "loops", loops)
    assert cli("--version") == 0
    assert capsys.readouterr().out.endswith(f"with the engine in {language}\n")
