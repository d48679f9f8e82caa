"""One training stage: optimise, log, validate, checkpoint, resume."""

import logging
import pickle
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import torch
from torch.nn.parallel import DistributedDataParallel
from torch.utils.data import DataLoader, Dataset
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from superpoint_core.errors import InputError
from superpoint_core.files import atomic_path
from superpoint_core.models.network import Network
from superpoint_core.training.family import Family
from superpoint_core.training.objective import objective
from superpoint_core.training.optimisers import optimisers_for
from superpoint_core.training.ranks import Ranks
from superpoint_core.training.recipe import DistilStage, JointStage, TrainingStage
from superpoint_core.training.samples import Sample

CHECKPOINT_VERSION = 1
_LOG_EVERY = 20
_WARM_UP_STEPS = 200
_MAX_GRADIENT_NORM = 5.0
_COLLAPSED_SIMILARITY = 0.9
Learner = TypeVar("Learner", bound=Network | Family)
log = logging.getLogger(__name__)


class StageTrainer(Generic[Learner]):
    def __init__(
        self, network: Learner, stage: TrainingStage, folder: Path, seed: int, ranks: Ranks
    ) -> None:
        if stage.batch_size % ranks.count:
            raise InputError(
                f"batch_size {stage.batch_size} does not divide by {ranks.count} ranks"
            )
        network.to(ranks.device)
        self.network, self.stage, self.folder = network, stage, folder
        self.seed, self.ranks = seed, ranks
        self._enter_training()
        self.describes = isinstance(stage, DistilStage) or (
            isinstance(stage, JointStage) and stage.loss.descriptor_weight > 0
        )
        self.objective: Callable[..., dict[str, torch.Tensor]] = partial(objective, stage)
        self.optimisers = optimisers_for(network, stage)
        self.autocast_type = _autocast_type(ranks.device)
        self.scaler = torch.amp.GradScaler(
            ranks.device.type, enabled=self.autocast_type == torch.float16
        )
        self.step = 0
        self.checkpoint = folder / "checkpoint.pt"
        if self.checkpoint.exists():
            self._resume()
        self.model: torch.nn.Module = network
        if ranks.count > 1:
            self.model = DistributedDataParallel(
                network, broadcast_buffers=False, find_unused_parameters=not self.describes
            )

    def run(
        self,
        samples: Dataset[Sample],
        validate: Callable[[Learner], dict[str, float]],
        workers: int,
    ) -> None:
        stage, leads = self.stage, self.ranks.leads
        loader = DataLoader(samples, batch_sampler=self._batches(), num_workers=workers)
        writer = SummaryWriter(str(self.folder), purge_step=self.step + 1) if leads else None
        bar = tqdm(desc=stage.name, total=stage.steps, initial=self.step, disable=not leads)
        bar.mininterval = 2
        try:
            for batch in loader:
                terms = self._optimise(batch)
                bar.update()
                if writer is None:
                    continue
                last = self.step == stage.steps
                if self.step % _LOG_EVERY == 0 or last:
                    figures = {name: value.item() for name, value in terms.items()}
                    self._record(writer, "train", figures)
                    bar.set_postfix(loss=f"{figures['loss']:.3f}", refresh=False)
                if self.step % stage.checkpoint_every == 0 or last:
                    self._save()
                if self.step % stage.validate_every == 0 or last:
                    self._validate(writer, validate, terms)
        finally:
            bar.close()
            if writer:
                writer.close()

    def _enter_training(self) -> None:
        self.network.train()
        for module in self.network.modules():
            if self.stage.freeze_norms and isinstance(module, torch.nn.BatchNorm2d):
                module.eval()

    def _batches(self) -> Iterator[list[int]]:
        size, ranks = self.stage.batch_size, self.ranks
        for step in range(self.step, self.stage.steps):
            yield list(range(step * size + ranks.rank, (step + 1) * size, ranks.count))

    def _optimise(self, batch: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
        device = self.ranks.device
        torch.manual_seed((self.seed + self.step * self.ranks.count + self.ranks.rank) % 2**63)
        for group in (group for each in self.optimisers for group in each.param_groups):
            group["lr"] = learning_rate_at(self.stage, self.step)
        batch = {name: value.to(device) for name, value in batch.items()}
        with torch.autocast(device.type, self.autocast_type, self.autocast_type is not None):
            outputs = self.model(batch["images"].flatten(0, 1)[:, None], self.describes)
        terms = self.objective(batch, *outputs)
        if not terms["loss"].isfinite():
            raise InputError(f"the loss diverged at step {self.step}; lower learning_rate")
        self.network.zero_grad()
        self.scaler.scale(terms["loss"]).backward()
        for optimiser in self.optimisers:
            self.scaler.unscale_(optimiser)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), _MAX_GRADIENT_NORM)
        with torch.autocast(device.type, torch.bfloat16, self.autocast_type == torch.bfloat16):
            for optimiser in self.optimisers:
                self.scaler.step(optimiser)
        self.scaler.update()
        self.step += 1
        return terms

    def _validate(
        self,
        writer: SummaryWriter,
        validate: Callable[[Learner], dict[str, float]],
        terms: dict[str, torch.Tensor],
    ) -> None:
        self.network.eval()
        with torch.no_grad():
            figures = validate(self.network)
        self._enter_training()
        self._record(writer, "validation", figures)
        listed = ", ".join(f"{name} {value:.3f}" for name, value in figures.items())
        log.info("%s step %d: %s", self.stage.name, self.step, listed)
        if terms.get("negative_similarity", 0) > _COLLAPSED_SIMILARITY:
            log.warning("descriptors are collapsing: unrelated points look alike")

    def _record(self, writer: SummaryWriter, group: str, figures: dict[str, float]) -> None:
        for name, value in figures.items():
            writer.add_scalar(f"{group}/{name}", value, self.step)

    def _save(self) -> None:
        state = {
            "version": CHECKPOINT_VERSION,
            "step": self.step,
            "network": self.network.state_dict(),
            "optimisers": [optimiser.state_dict() for optimiser in self.optimisers],
            "scaler": self.scaler.state_dict(),
        }
        with atomic_path(self.checkpoint) as scratch, scratch.open("wb") as file:
            torch.save(state, file)

    def _resume(self) -> None:
        try:
            state: dict[str, Any] = torch.load(self.checkpoint, "cpu", weights_only=True)
        except (RuntimeError, EOFError, OSError, pickle.UnpicklingError) as error:
            raise InputError(f"{self.checkpoint} is damaged; delete it to start again") from error
        if state["version"] > CHECKPOINT_VERSION:
            raise InputError(f"{self.checkpoint} is from a later release; upgrade superpoint_ros")
        self.network.load_state_dict(state["network"])
        for optimiser, stored in zip(self.optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(stored)
        if state["scaler"]:
            self.scaler.load_state_dict(state["scaler"])
        self.step = state["step"]
        log.info("%s resumes at step %d", self.stage.name, self.step)


def learning_rate_at(stage: TrainingStage, step: int) -> float:
    if stage.schedule == "constant":
        return stage.learning_rate
    warm_up = min(_WARM_UP_STEPS, stage.steps // 10 + 1)
    remaining = (1 - step / stage.steps) / stage.cooldown
    return stage.learning_rate * min((step + 1) / warm_up, remaining, 1)


def _autocast_type(device: torch.device) -> torch.dtype | None:
    """Half precision only where the hardware has it: emulation is slower than FP32."""
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
        return torch.bfloat16 if native else torch.float16
    has_bf16 = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return torch.bfloat16 if has_bf16() else None
