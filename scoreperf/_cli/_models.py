"""`scoreperf models` and `scoreperf convert`."""

import json
from dataclasses import asdict

import click

from scoreperf._cli._outputs import plan_outputs


@click.command()
@click.argument("model", required=False, metavar="[M]")
def models(model: str | None) -> None:
    """List the bundled models, or show the card of one model or file."""
    from scoreperf._model_file import find_model, list_models, read_card

    if model:
        for name, value in asdict(read_card(find_model(model))).items():
            click.echo(f"{name + ':':16}{json.dumps(value) if isinstance(value, dict) else value}")
        return
    for name, card in sorted(list_models().items(), key=lambda item: item[1].kind, reverse=True):
        size_mb = find_model(name).stat().st_size / 1e6
        click.echo(f"{name:12}{card.kind:12}{size_mb:4.1f} MB  {card.description} ({card.licence})")


@click.command()
@click.argument("checkpoint")
@click.option("--out", required=True, metavar="MODEL", help="The model file to write.")
def convert(checkpoint: str, out: str) -> None:
    """Make a model file of the DDSP-Piano authors' DAFx22 checkpoint.

    CHECKPOINT is its .index file, its name without that suffix, or its folder.
    """
    from scoreperf.synthesizer.ddsp_piano._tensorflow import checkpoint_files

    index, data = checkpoint_files(checkpoint)
    [(_, outputs)] = plan_outputs([str(index)], {"out": (out, ".safetensors")}, [str(data)])

    from scoreperf.synthesizer.ddsp_piano._convert import convert_checkpoint

    convert_checkpoint(index, data, outputs["out"])
