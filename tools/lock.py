"""Rewrite constraints.txt with every package that `make test` installs or builds with.

Pins that still fit pyproject.toml stay, unless `--upgrade` is given.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
LOCK = ROOT / "constraints.txt"
HELD = ["torch==2.13.0"]  # the stored outputs in tests/stored come from it
BUILDS_SOURCES = ["wheel"]  # pip adds it to build a package that has no pyproject.toml
TESTED_EXTRAS = ["train", "live", "dev"]  # those that the Makefile installs
HEADER = "# The development environment, written by `make lock`. pyproject.toml states the ranges."


def requirements() -> list[str]:
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    extras = [settings["project"]["optional-dependencies"][name] for name in TESTED_EXTRAS]
    groups = settings["build-system"]["requires"], settings["project"]["dependencies"], *extras
    player = tomllib.loads((ROOT / "player" / "pyproject.toml").read_text("utf-8"))
    groups = *groups, player["project"]["dependencies"], BUILDS_SOURCES
    return list(dict.fromkeys(requirement for group in groups for requirement in group))


def resolve(pins: list[str]) -> list[str]:
    """What pip would install into an empty environment."""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_CONSTRAINT")}
    with tempfile.TemporaryDirectory() as folder:
        kept, report = Path(folder, "kept.txt"), Path(folder, "report.json")
        kept.write_text("\n".join(pins))
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--dry-run"]
        command += ["--ignore-installed", "--constraint", str(kept), "--report", str(report)]
        if subprocess.run([*command, *requirements()], env=environment).returncode:
            sys.exit("pip found no set of versions; remove the pins it names, or upgrade them all")
        packages = [item["metadata"] for item in json.loads(report.read_text("utf-8"))["install"]]
    # A local label such as +cpu names one machine's build.
    versions = {re.sub(r"[-_.]+", "-", p["name"]).lower(): p["version"] for p in packages}
    return [f"{name}=={version.partition('+')[0]}" for name, version in sorted(versions.items())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--upgrade", action="store_true", help="take the newest releases")
    kept = [] if parser.parse_args().upgrade else LOCK.read_text("utf-8").splitlines()
    LOCK.write_text("\n".join([HEADER, *resolve(kept + HELD), ""]), "utf-8")


if __name__ == "__main__":
    main()
