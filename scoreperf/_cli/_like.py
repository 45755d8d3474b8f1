"""`--like`, for the commands that play."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from scoreperf._cli._console import progress_bar
from scoreperf._installed import require
from scoreperf.renderer import Controls


def like_files(options: Mapping[str, Any]) -> list[Path]:
    """All that `--like` will read, so that no output lands on it."""
    if not options["like_paths"]:
        if options["transcriber"] != "ear":
            raise click.UsageError("--transcriber goes with --like")
        return []
    require("--like", "torch")
    from scoreperf.transcription._folders import find_performances

    return [*find_performances(options["like_paths"]).files, Path(options["transcriber"])]


def with_traits(controls: Controls, options: Mapping[str, Any]) -> Controls:
    """The controls with what is heard in `--like`, which is also printed."""
    if not options["like_paths"]:
        return controls
    from scoreperf.transcription import hear_traits

    with progress_bar("listening", "file") as progress:
        traits = hear_traits(options["like_paths"], progress, transcriber=options["transcriber"])
    click.echo(f"Beside other pianists in such music:\n{traits.describe()}")
    return replace(controls, like=traits)
