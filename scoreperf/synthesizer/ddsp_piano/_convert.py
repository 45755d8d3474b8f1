"""From the DDSP-Piano authors' DAFx22 checkpoint to a model file."""

from dataclasses import asdict
from pathlib import Path

import torch
from torch import Tensor

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard, save_model
from scoreperf.synthesizer._level import reference_gain
from scoreperf.synthesizer._network_player import NetworkPlayer
from scoreperf.synthesizer.ddsp_piano._tensorflow import read_tensors
from scoreperf.synthesizer.ddsp_piano._v1 import PianoV1, V1Config

_LAYER = "layer_with_weights-"
_CONTEXT = f"context_network/model/{_LAYER}"
_VOICE = f"monophonic_network/model/{_LAYER}"
# Our names, and theirs.
DENSE = {
    "networks.context_in": f"{_CONTEXT}0",
    "networks.context_out": "context_network/dense_out",
    "networks.voice_in": f"{_VOICE}0",
    "networks.voice_mid": f"{_VOICE}2",
    "networks.voice_out": "monophonic_network/dense_out",
    "strings.detuner": "detuner/layer",
}
GRUS = {"networks.context_gru": f"{_CONTEXT}1/cell", "networks.voice_gru": f"{_VOICE}1/cell"}
TABLES = {
    "networks.z.weight": "z_encoder/embedding/embeddings",
    "networks.rooms": f"reverb_model/reverb_dict/{_LAYER}0/embeddings",
}
VECTORS = {
    "networks.context_norm.scale": f"{_CONTEXT}2/scale",
    "networks.context_norm.shift": f"{_CONTEXT}2/shift",
    "networks.voice_norm.scale": f"{_VOICE}3/scale",
    "networks.voice_norm.shift": f"{_VOICE}3/shift",
    "strings.piano_stiffness": "z_encoder/inharm_embedding/embeddings",
    "strings.piano_detune": "z_encoder/detune_embedding/embeddings",
    "strings.piano_weight": "inharm_model/model_specific_weight",
    "strings.slopes": "inharm_model/slopes",
    "strings.offsets": "inharm_model/offsets",
    "strings.slopes_modifier": "inharm_model/slopes_modifier",
    "strings.offsets_modifier": "inharm_model/offsets_modifier",
}
RELEASE = "note_release/layer/cell/release_duration"


def convert_checkpoint(index: Path, data: Path, out: Path) -> None:
    theirs = {
        key.removeprefix("model/").removesuffix("/.ATTRIBUTES/VARIABLE_VALUE"): torch.from_numpy(
            value
        )
        for key, value in read_tensors(index, data).items()
    }
    if not all(tensor.isfinite().all() for tensor in theirs.values()):
        raise ScoreperfError(f"{data}: some weights are not finite")
    try:
        weights = _renamed(theirs)
        n_pianos, n_taps = weights["networks.rooms"].shape
        room_s = n_taps / V1Config.sample_rate_hz
        release_s = min(abs(float(theirs[RELEASE])), 10.0)
        model = PianoV1(V1Config(n_pianos=n_pianos, room_s=room_s, release_s=release_s))
        model.load_state_dict(weights | {"output_gain": torch.ones(())})
    except (KeyError, RuntimeError, ValueError) as error:
        raise ScoreperfError(f"{index}: not a checkpoint of the DAFx22 DDSP-Piano") from error
    model.output_gain.fill_(reference_gain(NetworkPlayer(model, 0)))
    card = ModelCard(
        "instrument",
        model.architecture,
        asdict(model.config),
        description="DDSP-Piano v1 with the weights of Renault, Mignot and Roebel (2022)",
        data="MAESTRO (Hawthorne et al. 2019)",
        licence="Apache-2.0 (the checkpoint) + CC BY-NC-SA 4.0 (its data)",
        command=f"scoreperf convert {index.name} --out MODEL",
    )
    save_model(out, card, model.state_dict())


def _renamed(theirs: dict[str, Tensor]) -> dict[str, Tensor]:
    weights = {ours: theirs[name] for ours, name in TABLES.items()}
    weights |= {ours: theirs[name].flatten() for ours, name in VECTORS.items()}
    for ours, name in DENSE.items():
        weights[f"{ours}.weight"] = theirs[f"{name}/kernel"].T
        weights[f"{ours}.bias"] = theirs[f"{name}/bias"]
    for ours, name in GRUS.items():
        input_bias, hidden_bias = theirs[f"{name}/bias"]
        weights[f"{ours}.weight_ih_l0"] = _gates_swapped(theirs[f"{name}/kernel"].T)
        weights[f"{ours}.weight_hh_l0"] = _gates_swapped(theirs[f"{name}/recurrent_kernel"].T)
        weights[f"{ours}.bias_ih_l0"] = _gates_swapped(input_bias)
        weights[f"{ours}.bias_hh_l0"] = _gates_swapped(hidden_bias)
    return weights


def _gates_swapped(stacked: Tensor) -> Tensor:
    """Keras stacks the update gate before the reset gate, and PyTorch after it."""
    update, reset, candidate = stacked.chunk(3)
    return torch.cat([reset, update, candidate])
