import ast
import compileall
import importlib
import shutil
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "scoreperf"
MODELS = {"music", "renderer", "alignment", "bridges", "synthesizer", "transcription"}
MAY_USE = {
    "music": set(),
    "renderer": {"music"},
    "alignment": {"music", "renderer"},
    "bridges": {"music"},
    "transcription": {"music", "renderer"},
    "synthesizer": {"music", "bridges"},
    "datasets": {"music", "renderer", "alignment", "bridges", "synthesizer"},
    "rehearsal": {"music", "renderer", "alignment", "synthesizer"},
    "editor": {"music", "renderer", "alignment", "synthesizer", "rehearsal"},
    "live": {"music", "renderer", "alignment", "synthesizer", "rehearsal"},
    "evaluation": MODELS | {"datasets"},
    "training": MODELS | {"datasets", "evaluation"},
    "_cli": MODELS | {"datasets", "evaluation", "training", "editor", "rehearsal", "live"},
}
FACES = [part for part in MAY_USE if part != "_cli" and (PACKAGE / part).is_dir()]


def imported(source, package):
    """The dotted name of all that a module takes from scoreperf, by statement, string or dot."""
    found, bound = [], {}
    nodes = list(ast.walk(ast.parse(source)))
    for node in nodes:
        if isinstance(node, ast.Import):
            found += [alias.name for alias in node.names]
            for alias in node.names:
                root = alias.name.partition(".")[0]
                bound[alias.asname or root] = alias.name if alias.asname else root
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            found += [f"{module}.{alias.name}" for alias in node.names]
            bound |= {alias.asname or alias.name: f"{module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func) and node.args:
            first = node.args[0]
            text = first.values[0] if isinstance(first, ast.JoinedStr) else first
            if isinstance(text, ast.Constant):
                found.append(resolve_name(text.value, package).rstrip("."))
    for node in nodes:
        if isinstance(node, ast.Attribute):
            root, *rest = ast.unparse(node).split(".")
            if bound.get(root, "").removeprefix("scoreperf.") in {"scoreperf", *MAY_USE}:
                found.append(".".join([bound[root], *rest][:3]))
    return [name.split(".")[1:] for name in found if name.partition(".")[0] == "scoreperf"]


def breaches(source, package):
    part, found = [*package.split("."), None][1], []
    for name in imported(source, package):
        other, *_ = name or [""]
        if other == part:
            continue
        if other in MAY_USE:
            is_fine = part is None or other in MAY_USE[part]
        else:  # a shared module, or the package's own face, which stands above the parts
            is_fine = other.startswith("_") or part in (None, "_cli")
        if not is_fine:
            found.append(".".join(name))
    return found


def modules():
    for path in PACKAGE.rglob("*.py"):
        yield path, path.read_text("utf-8"), ".".join(path.relative_to(PACKAGE.parent).parts[:-1])


def test_parts_import_only_parts_below_them():
    found = {str(path): breaches(source, package) for path, source, package in modules()}
    assert found.pop(str(PACKAGE / "music" / "_moved.py")) == ["alignment._splice.replace_bars"]
    assert not {path: names for path, names in found.items() if names}
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(MAY_USE)


@pytest.mark.parametrize(
    "source",
    [
        "from scoreperf.synthesizer._model import SoundModel",
        "import scoreperf.synthesizer._model as model",
        "from ..synthesizer._model import SoundModel",
        "def late():\n    from scoreperf.synthesizer._model import SoundModel",
        "importlib.import_module('scoreperf.synthesizer._model')",
        "__import__(f'scoreperf.synthesizer.{name}')",
        "from scoreperf.synthesizer import Instrument",
        "from scoreperf import synthesizer",
        "from scoreperf import Instrument",
        "import scoreperf",
    ],
)
def test_every_way_of_importing_upwards_is_caught(source):
    assert breaches(source, "scoreperf.renderer")


def test_only_the_command_line_prints():
    for path, source, package in modules():
        names = {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}
        assert "print" not in names or package == "scoreperf._cli", path


@pytest.mark.parametrize("part", FACES)
def test_every_public_name_loads(part):
    face = importlib.import_module(f"scoreperf.{part}")
    assert all(getattr(face, name) is not None for name in face.__all__)
    assert not hasattr(face, "no_such_name")


def test_transcription_is_still_found_under_its_earlier_name():
    check = (
        "import scoreperf as s; assert s.listening.__all__ == ['hear_traits'];"
        "from scoreperf.listening import hear_traits;"
        "assert hear_traits is s.transcription.hear_traits is s.hear_traits"
    )
    subprocess.run([sys.executable, "-c", check], check=True)


def test_the_package_imports_without_its_source_files_as_in_a_frozen_app(tmp_path):
    copy = shutil.copytree(
        PACKAGE, tmp_path / "scoreperf", ignore=shutil.ignore_patterns("*.safetensors")
    )
    compileall.compile_dir(copy, quiet=1, legacy=True)
    for source in copy.rglob("*.py"):
        source.unlink()
    check = "import scoreperf as s; assert s.__file__.endswith('.pyc'); s.Music, s.music.SUSTAIN"
    subprocess.run([sys.executable, "-c", check], check=True, cwd=tmp_path)


@pytest.mark.parametrize("part", sorted(set(FACES) - {"editor", "transcription"}))
def test_every_public_name_is_documented(part):
    face, page = importlib.import_module(f"scoreperf.{part}"), PACKAGE.parent / "docs" / "api.md"
    for name in face.__all__:
        assert f"`{name}`" in face.__doc__ and f"`{name}`" in page.read_text("utf-8"), name
        assert getattr(face, name).__doc__, name


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import scoreperf as s; s.bridges, s.datasets, s.synthesizer, s.training", ["numpy"]),
        ("import scoreperf._cli; from scoreperf.music import *", ["torch"]),
        ("from scoreperf.datasets import *; from scoreperf.evaluation import *", ["pyarrow"]),
        ("from scoreperf.synthesizer import *", ["scoreperf.renderer", "datasets", "accelerate"]),
    ],
)
def test_heavy_imports_wait_until_they_are_needed(code, unwanted):
    check = f"{code}; import sys; assert not set({unwanted}) & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
