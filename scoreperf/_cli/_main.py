"""The `scoreperf` command."""

import atexit
import gc
from collections.abc import Sequence

import click

from scoreperf._cli._console import run
from scoreperf._cli._evaluate import evaluate
from scoreperf._cli._models import convert, models
from scoreperf._cli._pages import edit, listen
from scoreperf._cli._perform import perform
from scoreperf._cli._synthesize import synthesize
from scoreperf._cli._train import train


@click.group(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="scoreperf")
@click.pass_context
def _scoreperf(context: click.Context) -> None:
    """Play a piano score as a pianist would, and turn it into sound."""
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


for _command in (perform, synthesize, edit, listen, train, evaluate, models, convert):
    _scoreperf.add_command(_command)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        # Torch's import makes a million lasting objects; sweeping them costs a tenth of a run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    run(_scoreperf, "scoreperf", arguments)
