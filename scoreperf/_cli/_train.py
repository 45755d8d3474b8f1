"""`scoreperf train`, which is also what `accelerate launch -m scoreperf.train` runs."""

from pathlib import Path
from typing import Any

import click

from scoreperf._cli._console import progress_bar
from scoreperf.training._registry import RECIPES

_RECIPE_LIST = "\b\nRecipes:\n" + "\n".join(
    f"  {name:12}{recipe.summary}" for name, recipe in RECIPES.items()
)


@click.command(epilog=_RECIPE_LIST)
@click.argument("recipe", type=click.Choice(list(RECIPES)), metavar="RECIPE")
@click.option("--out", required=True, metavar="DIR", help="Gets the model, checkpoint and logs.")
@click.option(
    "--scores",
    multiple=True,
    metavar="P",
    help="A data set or folder of scores; for aligned, with their performances.",
)
@click.option(
    "--performances", multiple=True, metavar="P", help="A data set or folder of played MIDI."
)
@click.option("--recordings", multiple=True, metavar="P", help="The same, of audio; or SFZ.")
@click.option("--config", metavar="TOML", help="A settings file or preset; flags override it.")
@click.option("--set", "extra", multiple=True, metavar="NAME=VALUE", help="Any other setting.")
@click.option("--init", metavar="M", help="The model to start from.")
@click.option("--steps", type=int, help="Optimiser steps in all.")
@click.option("--batch-size", type=int, help="For each process and accumulated pass.")
@click.option("--accumulate", type=int, help="Passes for each step.")
@click.option("--mixed-precision", type=click.Choice(["no", "fp16", "bf16"]))
@click.option("--seed", type=int)
@click.option("--resume", is_flag=True, help="Go on from the checkpoint in DIR, if there is one.")
def train(
    recipe: str, out: str, config: str | None, extra: tuple[str, ...], resume: bool, **flags: Any
) -> None:
    """Train a renderer or an instrument."""
    from scoreperf.training._launch import train_recipe

    settings = {}
    for assignment in extra:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise click.BadParameter(f"{assignment} is not NAME=VALUE", param_hint="--set")
        settings[name.strip()] = value
    settings |= {name: value for name, value in flags.items() if value not in (None, ())}
    with progress_bar(recipe, "step") as progress:
        train_recipe(recipe, Path(out), settings, config=config, resume=resume, progress=progress)
