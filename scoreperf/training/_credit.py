"""What a model's card says about its data."""

from dataclasses import dataclass, field
from pathlib import Path

from scoreperf._model_file import ModelCard
from scoreperf.datasets._files import folder_credit

_SEPARATOR = " + "


@dataclass
class Credits:
    sources: list[str] = field(default_factory=list)
    licences: list[str] = field(default_factory=list)

    def add(self, source: str, licence: str) -> None:
        self.sources += [s for s in source.split(_SEPARATOR) if s and s not in self.sources]
        self.licences += [s for s in licence.split(_SEPARATOR) if s and s not in self.licences]

    def add_folder(self, root: Path) -> None:
        self.add(*folder_credit(root))

    def inherit(self, card: ModelCard) -> None:
        """A model that starts from another carries that one's data and terms too."""
        self.add(card.data, card.licence)

    @property
    def data(self) -> str:
        return _SEPARATOR.join(self.sources)

    @property
    def licence(self) -> str:
        return _SEPARATOR.join(self.licences)
