"""What TensorBoard gets to play and to show of a validation."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from scoreperf._plot import _draw_roll
from scoreperf.bridges._batch import NoteBatch
from scoreperf.music import Music, Pedals
from scoreperf.synthesizer import FrozenPiano

_N_SHOWN = 2  # windows
_PEAK = 0.9


def show_windows(
    board: SummaryWriter,
    step: int,
    rows: NoteBatch,
    piano: FrozenPiano,
    pedals: list[Pedals] | None,
    length_s: float,
) -> None:
    """The first few rows of notes [B, N], as pictures and as the piano plays them."""
    rows = NoteBatch(*(column[:_N_SHOWN] for column in rows))
    audio = piano.play(rows, pedals and pedals[:_N_SHOWN], length_s)
    for number, notes in enumerate(rows.to_notes()):
        sound = audio[number].float().cpu()
        sound = _PEAK * sound / sound.abs().max().clamp(min=1e-9)
        board.add_audio(f"validation/audio {number}", sound, step, piano.sample_rate_hz)
        picture = _piano_roll(Music(notes), length_s)
        board.add_image(f"validation/piano roll {number}", picture, step, dataformats="HWC")


def _piano_roll(music: Music, length_s: float) -> np.ndarray:
    """[height, width, 4]."""
    figure = Figure(figsize=(10, 4), dpi=80, layout="constrained")
    axes = figure.subplots()
    _draw_roll(axes, music)
    axes.set(xlim=(0, length_s), xlabel="seconds")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())
