"""The `scoreperf` command."""

import gc
import os
from collections.abc import Sequence

import click

from scoreperf._cli._console import run
from scoreperf._installed import DISTRIBUTIONS


class _Commands(click.Group):
    """The two commands that should start at once import none of the others."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name == "synthesize":
            from scoreperf._cli._synthesize import synthesize

            return synthesize
        if cmd_name == "perform":
            from scoreperf._cli._perform import perform

            return perform
        self._add_all()
        return super().get_command(ctx, cmd_name)

    def list_commands(self, ctx: click.Context) -> list[str]:
        self._add_all()
        return super().list_commands(ctx)

    def _add_all(self) -> None:
        from scoreperf._cli._evaluate import evaluate
        from scoreperf._cli._live import live
        from scoreperf._cli._models import convert, models
        from scoreperf._cli._pages import edit, listen
        from scoreperf._cli._perform import perform
        from scoreperf._cli._synthesize import synthesize
        from scoreperf._cli._train import train

        for command in (perform, synthesize, live, edit, listen, train, evaluate, models, convert):
            self.add_command(command)


def _show_version(context: click.Context, option: click.Parameter, is_asked: bool) -> None:
    if not is_asked:
        return
    from importlib.metadata import distributions

    from scoreperf.synthesizer.engine._loops import language

    found = (each for name in DISTRIBUTIONS for each in distributions(name=name))
    version = next((f"{each.name}, version {each.version}" for each in found), "scoreperf")
    click.echo(f"{version}, with the engine in {language()}")
    context.exit()


@click.group(
    cls=_Commands,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and whether the piano plays in C or in numpy.",
)
@click.pass_context
def _scoreperf(context: click.Context) -> None:
    """Play a piano score as a pianist would, and turn it into sound."""
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:  # the process is ours
        # Imports make many lasting objects, which are not worth sweeping.
        gc.set_threshold(1_000_000)
        # numpy's products are small here, and the threads that it would start for them only spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    run(_scoreperf, "scoreperf", arguments)
