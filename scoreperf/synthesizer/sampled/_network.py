"""The network of Simionato and Fasciani (2025) that turns one recording into any velocity."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf.synthesizer._precision import full_precision
from scoreperf.synthesizer.dsp._film import FilmGlu

_WIDTH = 6
_N_TAPS = 24
_N_STATES = 3
_KERNEL = 4
_BAND_SPREADS = (0.01, 0.7, 1.2, 2.0, 3.3, 6.0)  # in samples, of the Gaussians that part the bands
_LOWEST_LOG = -40  # keeps a decay's powers clear of denormal numbers, which are slow
_LSTM_UNITS = 8
_LSTM_STEPS = 2**15  # at once; cuDNN refuses more than 65,535
_CHUNK = 32
_SETTLING = 512  # samples of silence before a note, which bring the states to rest


def linear_scan(decay: Tensor, inputs: Tensor) -> Tensor:
    """h[n] = decay * h[n - 1] + inputs[n] for decay [C] in (0, 1) and inputs [C, T], in parallel.

    Within a chunk the recurrence is a matrix product. The chunks' ends obey the same recurrence,
    so the depth grows with log T.
    """
    n_samples = inputs.shape[1]
    index = torch.arange(_CHUNK, device=inputs.device)
    lag = index - index[:, None]
    log_decay = decay.clamp(min=1e-20).log()[:, None, None]
    response = (log_decay * lag.clamp(min=0)).clamp(min=_LOWEST_LOG).exp() * (lag >= 0)
    chunks = (
        functional.pad(inputs, (0, -n_samples % _CHUNK)).view(len(inputs), -1, _CHUNK) @ response
    )
    if chunks.shape[1] > 1:
        ends = linear_scan(decay**_CHUNK, chunks[:, :-1, -1])
        carried = functional.pad(ends, (1, 0))[..., None]
        chunks = torch.addcmul(chunks, carried, response[:, :1] * decay[:, None, None])
    return chunks.flatten(1)[:, :n_samples]


class S6Block(nn.Module):
    """A gated selective state-space layer on [width, T]: B and C depend on the input."""

    def __init__(self) -> None:
        super().__init__()
        self.expand = nn.Conv1d(_WIDTH, 2 * _WIDTH, 1)
        self.local = nn.Conv1d(_WIDTH, _WIDTH, _KERNEL, groups=_WIDTH)
        self.beta = nn.Parameter(torch.ones(()))
        self.select = nn.Conv1d(_WIDTH, 2 * _N_STATES, 1)
        self.a = nn.Parameter(torch.linspace(0.5, 3.0, _WIDTH * _N_STATES))
        self.d = nn.Parameter(torch.zeros(_WIDTH, 1))
        self.out = nn.Conv1d(_WIDTH, _WIDTH, 1)
        with torch.no_grad():  # start by passing the input on, where the GELU is straight
            self.out.weight.copy_(torch.eye(_WIDTH)[..., None])
            self.out.get_parameter("bias").fill_(3.0)
            self.select.weight *= 0.1

    def forward(self, features: Tensor) -> Tensor:
        path, gate = self.expand(features).chunk(2)
        path = self.local(functional.pad(path[None], (_KERNEL - 1, 0), "replicate")[0])
        path = path * (self.beta * path).sigmoid()
        into, out_of = self.select(path).chunk(2)
        decay = self.a.sigmoid()
        states = linear_scan(decay, (path[:, None] * into).flatten(0, 1) * (1 - decay[:, None]))
        path = (states.view(_WIDTH, _N_STATES, -1) * out_of).sum(1) + self.d * path
        return functional.gelu(self.out(path * functional.silu(gate) + features))


class _LstmBlock(nn.Module):
    """The paper's baseline."""

    def __init__(self) -> None:
        super().__init__()
        self.lstm = nn.LSTM(_WIDTH, _LSTM_UNITS)
        self.out = nn.Linear(_LSTM_UNITS, _WIDTH)

    def forward(self, features: Tensor) -> Tensor:
        parts = []
        state = None
        for part in features.T[:, None].split(_LSTM_STEPS):
            hidden, state = self.lstm(part, state)
            parts.append(hidden[:, 0])
        return features + self.out(torch.cat(parts)).T


_BLOCKS = {"s6": S6Block, "lstm": _LstmBlock}


class VelocityNetwork(nn.Module):
    """Only the last stage depends on velocity, so a key's `features` are computed once."""

    def __init__(self, block: str) -> None:
        super().__init__()
        if block not in _BLOCKS:
            raise ValueError(f"block must be {' or '.join(_BLOCKS)}")
        self.filters = nn.Conv1d(1, _WIDTH, _N_TAPS, bias=False)
        self.block = _BLOCKS[block]()
        self.film = FilmGlu(2, _WIDTH)
        self.out = nn.Parameter(torch.full((_WIDTH,), 2.0))
        self.gain = nn.Parameter(torch.tensor([0.0, 1.0, 0.0]))
        with torch.no_grad():  # bands that add up to the input, each passed on at half strength
            tap = torch.arange(_N_TAPS) - _N_TAPS // 2
            spreads = torch.tensor(_BAND_SPREADS)[:, None]
            lows = (-0.5 * (tap / spreads) ** 2).softmax(1)
            self.filters.weight.copy_((lows - functional.pad(lows[1:], (0, 0, 0, 1)))[:, None])
            self.film.film.weight.zero_()
            self.film.film.bias.zero_()
            self.film.glu.weight.copy_(functional.pad(torch.eye(_WIDTH), (0, 0, 0, _WIDTH)))
            self.film.glu.weight[_WIDTH:] += 0.1 * torch.eye(_WIDTH)
            self.film.glu.bias.copy_(torch.arange(2 * _WIDTH) >= _WIDTH)

    def features(self, recording: Tensor) -> Tensor:
        """[T] to [width, T], which is 0 in silence."""
        padded = functional.pad(recording, (_SETTLING + _N_TAPS // 2, _N_TAPS // 2 - 1))
        with full_precision(recording.device):  # these layers carry the samples themselves
            features = self.block(self.filters(padded[None]))
        return features[:, _SETTLING:] - features[:, _SETTLING - _N_TAPS, None]

    def forward(self, features: Tensor, change: float, place: float) -> Tensor:
        """The note [T] at a `change` of velocity (-1 to 1), for the key at `place`."""
        conditions = features.new_tensor([[2 * change, place]])
        with full_precision(features.device):
            audio = self.out @ self.film(functional.pad(features, (1, 0)), conditions)
            gain = self.gain @ features.new_tensor([1.0, 3 * change, 3 * change**2])
        return (audio[1:] - audio[0]) * gain.exp()
