"""The training loop that every recipe runs in."""

import json
import logging
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import torch
from accelerate import Accelerator, DistributedDataParallelKwargs, InitProcessGroupKwargs
from torch import Tensor, nn

from scoreperf._errors import ScoreperfError, ScoreperfWarning, warn
from scoreperf._files import KeptAside, check_writable, write_bytes
from scoreperf._model_file import save_model
from scoreperf.training._checkpoint import RunState, read_state, restore, save_checkpoint
from scoreperf.training._device import choose_device, describe_device, process_backend
from scoreperf.training._recipe import FOLDER_SETTINGS, Player, Recipe, Settings

MODEL_NAME = "model.safetensors"
CHECKPOINT_NAME = "checkpoint.safetensors"
_LOG_EVERY = 10
# Processes wait for one another while data is prepared or a model validated, which can take far
# longer than torch's ten minutes. The launcher still ends them all as soon as one dies.
_LONGEST_WAIT = timedelta(days=7)
# Data may move, and a run may change its device or be made longer; the rest defines the run.
_FREE_ON_RESUME = {
    *FOLDER_SETTINGS,
    *("steps", "validate_every", "checkpoint_every", "description", "data", "licence"),
    *("device", "deterministic"),
}

_log = logging.getLogger(__name__)


class _Objective(nn.Module):
    """Makes a player's losses a forward pass, which is what Accelerate casts and synchronises."""

    def __init__(self, player: Player) -> None:
        super().__init__()
        self.network = player.module
        self._losses = player.losses

    def forward(self, batches: Callable[[], Any], step: int) -> dict[str, Tensor]:
        # The batch comes wrapped, or the distributed wrapper would take it apart and rebuild it.
        return self._losses(batches(), step)


class _Turn:
    """A player with its optimiser, prepared by Accelerate."""

    def __init__(self, player: Player, accelerator: Accelerator) -> None:
        self.player = player
        groups: dict[float, list[nn.Parameter]] = {}
        for name, parameter in player.module.named_parameters():
            if parameter.requires_grad:
                factors = (f for start, f in player.rate_factors.items() if name.startswith(start))
                groups.setdefault(next(factors, 1.0), []).append(parameter)
        self.parameters = [parameter for group in groups.values() for parameter in group]
        optimizer = torch.optim.AdamW(
            [{"params": group, "factor": factor} for factor, group in groups.items()],
            betas=player.betas,
            weight_decay=player.weight_decay,
        )
        self.objective, self.optimizer = accelerator.prepare(_Objective(player), optimizer)

    def set_trainable(self, trainable: bool) -> None:
        for parameter in self.parameters:
            parameter.requires_grad_(trainable)


class Run:
    """One training run in the folder `out`, on however many processes were launched."""

    def __init__(
        self,
        name: str,
        recipe_type: type[Recipe[Any]],
        settings: Settings,
        out: Path,
        *,
        resume: bool = False,
        command: str = "",
        networks: Mapping[str, Any] | None = None,
    ) -> None:
        self.state, settings = _starting_state(name, settings, out, resume)
        self.settings = settings
        self.out = out
        self.command = command
        kind = choose_device(settings.device, recipe_type)
        self.accelerator = Accelerator(
            cpu=kind == "cpu",  # without it, CPU processes would train apart
            mixed_precision=settings.mixed_precision or None,
            log_with="tensorboard",
            project_dir=str(out),
            kwargs_handlers=[
                DistributedDataParallelKwargs(find_unused_parameters=recipe_type.has_idle_weights),
                InitProcessGroupKwargs(backend=process_backend(kind), timeout=_LONGEST_WAIT),
            ],
        )
        torch.manual_seed(settings.seed)
        with nullcontext() if self.accelerator.is_main_process else _silence():
            self.recipe = recipe_type(settings, self.accelerator.device, **(networks or {}))
            for setting in self.recipe.unread_folders():
                warn(f"this recipe has no use for --{setting}")
        self._turns = [_Turn(player, self.accelerator) for player in self.recipe.players()]
        self._optimizers = {turn.player.name: turn.optimizer for turn in self._turns}
        self._modules = {turn.player.name: turn.player.module for turn in self._turns}
        self._modules |= self.recipe.extra_state()
        if self.state.step:
            restore(out / CHECKPOINT_NAME, self._modules, self._optimizers, self.accelerator.scaler)
            self.recipe.after_restore()

    def train(self, progress: Callable[[int, int], None] | None = None) -> Path:
        """Run to the last step, and return the path of the best model."""
        settings = self.settings
        state = self.state
        leads = self.accelerator.is_main_process
        self.accelerator.init_trackers("logs")
        processes = self.accelerator.num_processes
        if leads:
            where = f"{processes} process(es), device {describe_device(self.accelerator.device)}"
            _log.info("steps %d to %d on %s", state.step, settings.steps, where)
        self._adopt_settings()
        while state.step < settings.steps:
            figures = self._step(state.step)
            state.step += 1
            last = state.step == settings.steps
            if last or state.step % _LOG_EVERY == 0:
                self.accelerator.log(figures, step=state.step)
            validating = last or state.step % settings.validate_every == 0
            if leads and validating:
                self._validate(figures)
            if leads and (validating or state.step % settings.checkpoint_every == 0):
                self._save()
            if leads and progress:
                progress(state.step, settings.steps)
        if leads and not (self.out / MODEL_NAME).exists():  # killed just before the export
            self._validate({})
        self.accelerator.wait_for_everyone()
        self.accelerator.end_training()
        return self.out / MODEL_NAME

    def _adopt_settings(self) -> None:
        """A run that is made longer chooses its model among the new steps."""
        state = self.state
        model = self.out / MODEL_NAME
        if self.settings.steps > state.settings["steps"]:
            state.best_loss = None
            if self.accelerator.is_main_process and model.exists():  # it may yet be the better one
                write_bytes(model.with_stem(f"model-{state.settings['steps']}"), model.read_bytes())
        state.settings = _stored(self.settings)

    def _step(self, step: int) -> dict[str, float]:
        # Randomness is a function of the step, so a checkpoint needs no generator state.
        rng = np.random.default_rng([self.settings.seed, step, self.accelerator.process_index])
        torch.manual_seed(int(rng.integers(2**62)))
        batches = [self.recipe.batch(rng, step) for _ in range(self.settings.accumulate)]
        figures: dict[str, float] = {}
        for turn in self._turns:
            if (rate := turn.player.learning_rate(step)) > 0:
                for other in self._turns:
                    other.set_trainable(other is turn)
                figures |= self._take_turn(turn, batches, step, rate)
        self.recipe.after_step(step)
        return figures

    def _take_turn(
        self, turn: _Turn, batches: list[Any], step: int, rate: float
    ) -> dict[str, float]:
        accelerator = self.accelerator
        name = turn.player.name
        totals: dict[str, float] = {}
        for index, batch in enumerate(batches):
            last = index == len(batches) - 1
            with nullcontext() if last else accelerator.no_sync(turn.objective):
                losses = turn.objective(lambda batch=batch: batch, step)
                accelerator.backward(losses["loss"] / len(batches))
            for key, value in losses.items():
                totals[key] = totals.get(key, 0.0) + float(value.detach()) / len(batches)
        accelerator.unscale_gradients(turn.optimizer)
        norm = nn.utils.clip_grad_norm_(turn.parameters, turn.player.max_gradient_norm)
        # Under fp16 an overflowing gradient is routine: the scaler skips that step.
        health = totals["loss"] + (0.0 if accelerator.scaler else float(norm))
        if not accelerator.reduce(torch.tensor(health, device=accelerator.device)).isfinite():
            raise ScoreperfError(
                f"{self.out}: the {name} loss or gradient is not finite at step {step + 1}; "
                "stopped, leaving the last good checkpoint"
            )
        for group in turn.optimizer.param_groups:
            group["lr"] = rate * group["factor"]
        turn.optimizer.step()
        turn.optimizer.zero_grad()
        return {f"{name}/{key}": value for key, value in totals.items()}

    def _validate(self, figures: dict[str, float]) -> None:
        state = self.state
        with self._evaluating():
            scores = {key: float(value) for key, value in self.recipe.validate(state.step).items()}
            loss = scores.get("loss")
            if loss is not None and not math.isfinite(loss):
                raise ScoreperfError(
                    f"{self.out}: the validation loss is not finite at step {state.step}; "
                    "stopped, leaving the last good checkpoint"
                )
            best_loss = None if self.recipe.exports_last else state.best_loss
            if loss is not None and (best_loss is None or loss < best_loss):
                self._export(scores)
                state.best_loss = loss
            self.recipe.show(self.accelerator.get_tracker("tensorboard", unwrap=True), state.step)
        validation = {f"validation/{key}": value for key, value in scores.items()}
        self.accelerator.log(validation, step=state.step)
        shown = {key: value for key, value in figures.items() if key.endswith("/loss")} | validation
        _log.info("step %d: %s", state.step, ", ".join(f"{k} {v:.4g}" for k, v in shown.items()))

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        modes = [(part, part.training) for m in self._modules.values() for part in m.modules()]
        for module in self._modules.values():
            module.eval()
        torch.manual_seed(self.settings.seed)
        with torch.no_grad():
            yield
        for part, training in modes:
            part.training = training

    def _export(self, scores: dict[str, float]) -> None:
        if not (self.out / CHECKPOINT_NAME).exists():
            self._save()  # a model without a checkpoint would be taken for someone else's
        card, tensors = self.recipe.export()
        card = replace(
            card,
            description=self.settings.description or card.description,
            data=self.settings.data or card.data,
            licence=self.settings.licence or card.licence,
            command=self.command,
            scores={"step": self.state.step}
            | {key: round(value, 4) for key, value in scores.items() if math.isfinite(value)},
        )
        with _going_on_if_held():
            save_model(self.out / MODEL_NAME, card, tensors)

    def _save(self) -> None:
        scaler = self.accelerator.scaler
        self.state.scaler = scaler.state_dict() if scaler else None
        with _going_on_if_held():
            save_checkpoint(self.out / CHECKPOINT_NAME, self.state, self._modules, self._optimizers)


@contextmanager
def _going_on_if_held() -> Iterator[None]:
    """Hours of training should not end because a backup program has a file open."""
    try:
        yield
    except KeptAside as error:
        warn(str(error))


@contextmanager
def _silence() -> Iterator[None]:
    """For the processes that would repeat all that the first says about the data."""
    logger = logging.getLogger("scoreperf")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore", category=ScoreperfWarning):
            yield
    finally:
        logger.setLevel(level)


def _starting_state(
    name: str, settings: Settings, out: Path, resume: bool
) -> tuple[RunState, Settings]:
    """A fresh state or the checkpoint's, after the checks that should precede loading data."""
    checkpoint = check_writable(out / CHECKPOINT_NAME)
    model = check_writable(out / MODEL_NAME)
    if settings.init and Path(settings.init).resolve() == model.resolve():
        raise ScoreperfError(f"{model}: is the starting model; choose another --out")
    if not checkpoint.exists():
        if model.exists():
            raise ScoreperfError(f"{model}: exists, with no checkpoint; choose another --out")
        return RunState(name, _stored(settings)), settings
    if not resume:
        raise ScoreperfError(f"{out}: holds a run already; pass --resume or another --out")
    state = read_state(checkpoint)
    if state.recipe != name:
        raise ScoreperfError(f"{checkpoint}: is a run of the recipe {state.recipe}, not {name}")
    if not isinstance(state.settings.get("steps"), int):
        raise ScoreperfError(f"{checkpoint}: unusable checkpoint: its settings give no steps")
    if state.step > settings.steps:
        warn(f"{checkpoint}: is at step {state.step} already, so no step is taken")
        settings = replace(settings, steps=state.step)
    settings = _as_it_began(settings, state.settings)
    values = _stored(settings)
    for key, before in state.settings.items():
        if key not in _FREE_ON_RESUME and values.get(key, before) != before:
            raise ScoreperfError(f"{checkpoint}: was made with {key} = {before}, not {values[key]}")
    return state, settings


def _stored(settings: Settings) -> dict[str, Any]:
    return json.loads(json.dumps(asdict(settings)))


def _as_it_began(settings: Settings, stored: dict[str, Any]) -> Settings:
    """The settings, with a run's own values for those that are newer than some checkpoints."""
    defaults = type(settings)()
    kept: dict[str, Any] = {}
    for key, old in settings.before_they_existed.items():
        if key not in stored or getattr(settings, key) == getattr(defaults, key):
            value = stored.get(key, old)
            kept[key] = tuple(value) if isinstance(value, list) else value
    return replace(settings, **kept)
