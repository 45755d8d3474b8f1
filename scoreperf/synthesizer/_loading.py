"""From a model to its player. torch is imported only for the instruments that need it."""

from typing import TYPE_CHECKING

from scoreperf._errors import ScoreperfError
from scoreperf._files import PathLike
from scoreperf._installed import is_installed, require
from scoreperf._model_file import ModelCard, find_card
from scoreperf.synthesizer._player import Player
from scoreperf.synthesizer._voicing import AS_RECORDED, Voicing
from scoreperf.synthesizer.engine._piano import TABLES, TablePiano, load_weights

if TYPE_CHECKING:
    from scoreperf.synthesizer._model import SoundModel


def can_play(card: ModelCard) -> bool:
    """Whether this is an instrument, and the packages that it needs are installed."""
    return card.kind == "instrument" and all(map(is_installed, _packages_of(card)))


def has_hardness(card: ModelCard) -> bool:
    """Whether its strikes are made one by one, so that each can take another's tone."""
    return card.architecture in (*TABLES, "sampled")


def find_instrument(model: PathLike, voicing: Voicing = AS_RECORDED) -> ModelCard:
    """The card of a bundled name or a path, which must be an instrument that can be played so."""
    card = find_card(model, "instrument")
    if voicing.hardness and not has_hardness(card):
        cause = "has no hammers" if card.architecture == "guitar" else "is modelled frame by frame"
        raise ScoreperfError(f"{model}: this instrument {cause}, so its hardness cannot be set")
    require(f"{model}: this instrument", *_packages_of(card))
    return card


def _packages_of(card: ModelCard) -> tuple[str, ...]:
    if card.architecture in TABLES:
        return ()
    return ("torch", "scipy") if card.architecture == "guitar" else ("torch",)


def load_player(
    model: PathLike, piano: int, device: str, voicing: Voicing = AS_RECORDED
) -> tuple[Player, ModelCard]:
    card = find_instrument(model, voicing)
    if card.architecture in TABLES:
        config, weights = load_weights(model, card.architecture)
        _check_piano(model, piano, config.n_pianos)
        if device not in ("cpu", "auto"):  # the engine needs none, but a wrong name is an error
            require(f"the device {device}", "torch")
            from scoreperf.synthesizer._network_player import find_device

            find_device(device)
        return TablePiano(TABLES[card.architecture](config, weights, piano), voicing), card

    from scoreperf.synthesizer._architectures import load_sound_model
    from scoreperf.synthesizer._network_player import find_device

    network, _ = load_sound_model(model)
    _check_piano(model, piano, network.n_pianos)
    return player_of(network.requires_grad_(False).to(find_device(device)), piano, voicing), card


def player_of(network: "SoundModel", piano: int, voicing: Voicing = AS_RECORDED) -> Player:
    """For a network in memory, as it stands."""
    from scoreperf.synthesizer._model import StreamingModel
    from scoreperf.synthesizer._network_player import NetworkPlayer

    if isinstance(network, StreamingModel):
        return NetworkPlayer(network, piano, voicing)
    weights = {name: t.detach().float().cpu().numpy() for name, t in network.state_dict().items()}
    return TablePiano(TABLES[network.architecture](network.config, weights, piano), voicing)


def _check_piano(model: PathLike, piano: int, n_pianos: int) -> None:
    if not 0 <= piano < n_pianos:
        raise ScoreperfError(f"{model}: has no piano {piano}; the last is {n_pianos - 1}")
