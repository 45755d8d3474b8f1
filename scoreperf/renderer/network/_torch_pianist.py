"""The `pianist` in torch, for training."""

from dataclasses import replace

import torch
from torch import nn

from scoreperf.renderer._pianist import Pianist
from scoreperf.renderer.features._inputs import layouts
from scoreperf.renderer.network import _torch_layers
from scoreperf.renderer.network._adapter import Adapter
from scoreperf.renderer.network._config import PianistConfig
from scoreperf.renderer.network._gains import GainModel
from scoreperf.renderer.network._prediction import PredictionNetwork
from scoreperf.renderer.network._variance import VarianceModel


class TorchPredictionNetwork(PredictionNetwork, nn.Module):
    def __init__(self, config: PianistConfig) -> None:
        super().__init__(_torch_layers, config)
        with torch.no_grad():  # inputs that a recipe never shows then stay without effect
            for layer, layout in zip((self.note_in, self.chord_in), layouts(), strict=True):
                layer.weight[:, layout.groups[: layer.in_features] != "plain"] = 0


class TorchVarianceModel(VarianceModel, nn.Module):
    pass


class TorchGainModel(GainModel, nn.Module):
    pass


class TorchAdapter(Adapter, nn.Module):
    pass


class TorchPianist(Pianist, nn.Module):
    reader: TorchPredictionNetwork
    scatter: TorchVarianceModel
    balance: TorchGainModel
    adapter: TorchAdapter | None

    def __init__(self, config: PianistConfig) -> None:
        config.check()
        super().__init__(
            _torch_layers,
            config,
            TorchPredictionNetwork(config),
            TorchVarianceModel(_torch_layers, config),
            TorchGainModel(_torch_layers, config),
            TorchAdapter(_torch_layers) if config.has_adapter else None,
        )

    def of_version(self, version: int) -> "TorchPianist":
        return self._as(replace(self.config, version=version))

    def with_adapter(self) -> "TorchPianist":
        return self._as(replace(self.config, has_adapter=True))

    def _as(self, config: PianistConfig) -> "TorchPianist":
        """With all the weights that the two share. New inputs and layers start at 0."""
        if config == self.config:
            return self
        other = TorchPianist(config)
        weights = self.state_dict()
        for name, tensor in other.state_dict().items():
            if name in weights:
                shared = min(tensor.shape[-1], weights[name].shape[-1])
                tensor.zero_()[..., :shared] = weights[name][..., :shared]
        return other
