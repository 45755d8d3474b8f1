"""The command line. It parses, calls the API and reports; heavy imports wait for a command."""

from scoreperf._cli._main import main

__all__ = ["main"]
