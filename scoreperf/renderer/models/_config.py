"""The sizes of a `pianist` network, as its model file stores them."""

from dataclasses import dataclass, field

from scoreperf.renderer.style._style import RANGES

ARCHITECTURE = "pianist"
NEWEST_VERSION = 3


@dataclass(frozen=True)
class PianistConfig:
    """The widths count units, of the notes' layers and of the chords'.

    Attributes:
        manner: Traits learned from recordings, which change any style that it plays.
        version: 2 adds the inputs of lines, melody and bars, the sizes of marks, the soft pedal,
            the last chord, the eras' traits and the base tempo. 3 draws its takes with a decoder.
            Files that name none are of 1.
        has_adapter: It has learned habits from recordings.
        has_own_encoder: A researcher's network reads the score. The file holds only its weights.
        reads_neighbours: It also reads how each note stands to the chords beside it.
    """

    note_width: int = 64
    chord_width: int = 128
    n_chord_layers: int = 2
    dropout: float = 0.0
    manner: dict[str, float] = field(default_factory=dict)
    version: int = 1
    has_adapter: bool = False
    has_own_encoder: bool = False
    reads_neighbours: bool = False

    def check(self) -> None:
        if not 1 <= self.version <= NEWEST_VERSION:
            raise ValueError(f"version {self.version} of its network is unknown to this release")
        if self.has_own_encoder and self.version < NEWEST_VERSION:
            raise ValueError(f"a network of version {self.version} takes no encoder of your own")
        for name, change in self.manner.items():
            if name not in RANGES or not RANGES[name][0] <= change <= RANGES[name][1]:
                raise ValueError(f"its manner cannot have {name} = {change}")
