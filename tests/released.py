"""The runs behind the released files in `stored`, and the script that writes those files.

    PYTHONPATH=CHECKOUT_OF_a7655ae OMP_NUM_THREADS=1 python tests/released.py OUT [NAME...]

Each instrument's folder holds a run of two steps. `sound.npy` is every 21st sample of its model
playing MUSIC, and `resumed.npy` the same after two more steps. Each renderer has the checkpoint of
a run of four steps at its second, and that run's model; `takes.npz` holds what the models play.
"""

import contextlib
import lzma
import shutil
import sys
import tempfile
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import soundfile
import torch
from builders import cli, make_asap, make_notes, make_recordings, song, string_tone

from scoreperf import Controls, Instrument, Music, Notes, Pedals, Renderer

STORED = Path(__file__).parent / "stored"
MODEL, CHECKPOINT = "model.safetensors", "checkpoint.safetensors"
MUSIC = Music(
    Notes.of([0.013, 0.2, 0.4, 0.5, 0.7], 0.15, [48, 61, 61, 95, 55], [90, 5, 127, 70, 60]),
    Pedals.of([0.1, 0.6, 0.8, 1.0], [64, 67, 64, 64], [127, 127, 50, 0]),
)
TRIAD = Music(Notes.of([0.013, 0.013, 0.013, 0.5], 0.3, [52, 55, 59, 67], [90, 60, 80, 110]))


def make_chords(root):
    """Chords beside their notes' sums, and the piano to start from."""
    root.mkdir()
    for pitch in (50, 53):
        summed = sum(string_tone(pitch + step) for step in (0, 3, 7))
        soundfile.write(root / f"{pitch}_v80_sum_of_notes.wav", summed, 8000)
        soundfile.write(root / f"{pitch}_v80_chord.wav", np.convolve(summed, [0.3] * 3), 8000)
    shutil.copy(STORED / "pianos" / "stn" / MODEL, root / "stn.safetensors")


_PIANO = "sample_rate_hz=8000 excerpt_s=0.6 batch_size=2 validation_excerpts=4"
_STRIKES = "n_partials=12 n_noise_bands=8 n_knots=5"
_FRAMES = f"{_PIANO} hop=160 n_partials=12 n_noise_bands=8 room_s=0.3 release_s=0.2 loss=mel"
_SAMPLED = f"{_PIANO} longest_s=0.5 for_each_key=false"
_GUITAR = (
    "sample_rate_hz=8000 hop=160 n_harmonics=8 n_noise_bands=5 width=4 depth=1 n_passages=1 "
    "batch_size=1 excerpt_s=0.4 pattern={pitch}_70 decoder_share=0.3 learning_rate=0.02"
)
# folder: (recipe, what makes its data, settings)
INSTRUMENTS = {
    "pianos/notes": ("piano", make_notes, f"{_PIANO} width=4 {_STRIKES}"),
    "pianos/pieces": ("piano", make_recordings, f"{_PIANO} width=4 {_STRIKES} room_s=0.2"),
    "pianos/stn": ("stn", make_notes, f"{_PIANO} {_STRIKES}"),
    "pianos/stn-separating": ("stn", make_notes, f"{_PIANO} {_STRIKES} separate_share=1"),
    "pianos/stn-chords": ("stn-chords", make_chords, "init=data/stn.safetensors n_folds=2"),
    "pianos/sampled": ("sampled", make_notes, _SAMPLED),
    "pianos/sampled-lstm": ("sampled", make_notes, f"{_SAMPLED} block=lstm"),
    "pianos/v1": ("piano-v1", make_notes, f"{_FRAMES} tuning_phase=0.5,0.75 learning_rate=1e-4"),
    "pianos/v2": ("piano-v2", make_notes, _FRAMES),
    "pianos/v2-small": ("piano-v2", make_notes, f"{_FRAMES} small=true"),
    **{
        f"guitars/{system}": ("guitar", make_notes, f"{_GUITAR} system={system}")
        for system in ("regression", "classification", "joint", "unified")
    },
}

_SIZES = "scores=asap note_width=4 chord_width=4 n_chord_layers=1 batch_size=2"
RENDERERS = {
    "unpaired": f"{_SIZES} performances=asap window_chords=24 window_notes=48 "
    "discriminator_width=4 adversarial_share=0.75",
    "aligned": f"{_SIZES} init= window_chords=24",
    "crossmodal": f"{_SIZES} recordings=pieces init= window_notes=32 window_s=2.5 "
    "validation_windows=1 head_start=1 discriminator_width=4",
    # That release recorded this recipe's `init`, and did not use it.
    "symbolic": "scores=asap performances=asap init=unpaired batch_size=2 window_notes=32 "
    "discriminator_width=4 learning_rate=1e-3",
}


def sets(settings):
    return [word for pair in settings.split() for word in ("--set", pair)]


def train_instrument(name, folder, *more):
    """Trains in `folder`/run. Paths are relative, since a checkpoint records them."""
    recipe, make, settings = INSTRUMENTS[name]
    with contextlib.chdir(folder):
        if not Path("data").exists():
            make(Path("data"))
        return cli("train", recipe, "--recordings", "data", "--out", "run", *sets(settings), *more)


def train_renderer(recipe, folder, *more):
    with contextlib.chdir(folder):
        if not Path("asap").exists():
            make_asap(Path("asap")), make_recordings(Path("pieces"))
        return cli("train", recipe, "--out", recipe, *sets(RENDERERS[recipe]), "--steps", 4, *more)


def music_for(name):
    return TRIAD if "guitar" in name or "chords" in name else MUSIC


def sound(name, run, **options):
    return Instrument(run / MODEL, sample_rate_hz=8000, **options).synthesize(music_for(name))[::21]


def take(model):
    score = song(4)
    velocity = 50 + 7 * (np.arange(len(score.notes)) % 5)
    score = replace(score, notes=score.notes.with_values(velocity=velocity))
    played = Renderer(model).perform(score, Controls(seed=3, expression=1.2))
    notes, pedals = played.notes, played.pedals
    return {
        "notes": np.column_stack([notes.onset_s, notes.duration_s, notes.pitch, notes.velocity]),
        "pedals": np.column_stack([pedals.time_s, pedals.value]),
    }


def unpack(stored, target):
    """Copies a stored file, which may be compressed."""
    packed = stored.with_name(f"{stored.name}.xz")
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(
        stored.read_bytes() if stored.exists() else lzma.decompress(packed.read_bytes())
    )
    return target


def unpack_run(name, folder):
    for file in (MODEL, CHECKPOINT):
        unpack(STORED / name / file, folder / "run" / file)
    return folder / "run"


# All below runs under the release alone.

# No setting makes these networks small. So after the second step each of their tensors, and of
# Adam's, repeats its first numbers; the release saves that, and xz packs it.
_REPEATED = ("piano-v1", "piano-v2", "guitar", "symbolic")
_PERIOD = 61


def _watch_the_steps():
    from scoreperf.training._loop import Run

    plain_step = Run._step

    def step(run, number):
        figures = plain_step(run, number)
        if number == 1 and run.state.recipe in _REPEATED:
            for optimizer in run._optimizers.values():
                for parameter, moments in optimizer.state.items():
                    for tensor in (parameter, moments["exp_avg"], moments["exp_avg_sq"]):
                        flat = tensor.detach().view(-1)
                        flat.copy_(flat[torch.arange(len(flat)) % _PERIOD])
        if number == 2:
            shutil.copy(run.out / CHECKPOINT, run.out / "second")
            run.state.best_loss = None  # or that release may keep the shorter run's model
        return figures

    Run._step = step


def _pack(recipe, source, target):
    content = source.read_bytes()
    target.parent.mkdir(parents=True, exist_ok=True)
    if recipe in _REPEATED:
        target.with_name(f"{target.name}.xz").write_bytes(lzma.compress(content))
    else:
        target.write_bytes(content)


def _write_instrument(name, folder, out):
    assert train_instrument(name, folder, "--steps", 2) == 0
    for file in (MODEL, CHECKPOINT):
        _pack(INSTRUMENTS[name][0], folder / "run" / file, out / name / file)
    np.save(out / name / "sound.npy", sound(name, folder / "run"))
    assert train_instrument(name, folder, "--steps", 4, "--resume") == 0
    np.save(out / name / "resumed.npy", sound(name, folder / "run"))


def _write_renderer(recipe, folder, out):
    assert train_renderer(recipe, folder, *sets("checkpoint_every=2")) == 0
    _pack(recipe, folder / recipe / "second", out / "renderers" / f"{recipe}.{CHECKPOINT}")
    if recipe in _REPEATED:  # its last weights would not pack
        np.savez(out / "renderers" / f"{recipe}.npz", **take(folder / recipe / MODEL))
    else:
        _pack(recipe, folder / recipe / MODEL, out / "renderers" / f"{recipe}.safetensors")


def _write_takes(out):
    from scoreperf.renderer._thesis import ThesisConfig, ThesisGenerator

    from scoreperf._model_file import ModelCard, save_model

    torch.manual_seed(0)
    thesis = ThesisGenerator(ThesisConfig(4))
    card = ModelCard("renderer", thesis.architecture, asdict(thesis.config))
    save_model(out / "thesis.safetensors", card, thesis.half().state_dict())
    models = {
        "trained": "unpaired",
        "small": STORED / "renderers" / "aligned.safetensors",
        "thesis": out / "thesis.safetensors",
    }
    takes = {
        f"{n}_{part}": rows for n, model in models.items() for part, rows in take(model).items()
    }
    np.savez(out / "takes.npz", **takes)


def main(out, *names):
    out = Path(out).resolve()
    _watch_the_steps()
    for name in names or (*INSTRUMENTS, *RENDERERS, "takes"):
        with tempfile.TemporaryDirectory() as folder:
            if name == "takes":
                _write_takes(out / "renderers")
            else:
                (_write_renderer if name in RENDERERS else _write_instrument)(
                    name, Path(folder), out
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
