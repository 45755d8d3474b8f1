"""The command line: parses, calls the Python API and reports."""

from scoreperf._cli._console import run
from scoreperf._cli._main import main

__all__ = ["main", "run"]
