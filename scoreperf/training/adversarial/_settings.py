"""The settings of the cross-modal GAN."""

from dataclasses import dataclass

from scoreperf._errors import ScoreperfError
from scoreperf.training._recipe import Settings

HEARINGS = {"both": ("notes", "audio"), "notes": ("notes",), "audio": ("audio",)}


@dataclass(frozen=True)
class CrossmodalSettings(Settings):
    init: str = "unpaired"
    steps: int = 400
    batch_size: int = 6  # passages of the recordings; for three, two of real scores are added
    learning_rate: float = 1e-3
    validate_every: int = 100
    checkpoint_every: int = 50
    hears: str = "both"  # what the discriminators hear: notes, audio or both
    transcriber: str = "ear"  # or "transkun", or the file of another ear
    most_minutes: float = 120.0  # of the recordings; further files are left out
    piano: str = "piano-8k"
    window_notes: int = 192  # in a passage
    window_s: float = 4.0  # of each passage are heard as sound
    colour_db: float = 2.5  # how far the tone of our piano's random rooms strays
    head_start: int = 20  # steps for which only the discriminators learn
    average_steps: int = 300  # the exported weights are a moving average over about this many
    adversarial_weight: float = 2.0
    anchor_weight: float = 10.0  # holds it to `init` in all but habits
    doubt: float = 1.0  # of what is small enough to be the recorded piano's; 0 takes all as heard
    discriminator_rate: float = 8e-3
    discriminator_width: int = 32
    validation_windows: int = 12
    dropout: float = 0.0
    note_width: int = 64  # the three sizes count only without `init`
    chord_width: int = 128
    n_chord_layers: int = 2

    @property
    def hearings(self) -> tuple[str, ...]:
        """The discriminators that there are. MIDI has no sound to compare."""
        return HEARINGS[self.hears if self.recordings else "notes"]

    @property
    def is_anchored(self) -> bool:
        """An untrained start is nothing to hold to."""
        return bool(self.init and self.anchor_weight)

    def check(self) -> None:
        if self.window_s < 2 or self.window_notes < 16 or self.validation_windows < 1:
            raise ScoreperfError(
                "window_s must be at least 2, window_notes 16, and validation_windows 1"
            )
        if self.hears not in HEARINGS:
            raise ScoreperfError(f"hears must be one of {', '.join(HEARINGS)}")
        if self.hears == "audio" and not self.recordings:
            raise ScoreperfError("hears = audio needs --recordings")
        if self.doubt < 0 or self.most_minutes <= 0:
            raise ScoreperfError("doubt cannot be negative, and most_minutes must be above 0")
