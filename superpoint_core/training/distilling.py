"""Teaches a network to give another's outputs, from single views and with no labels."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import Dataset

from superpoint_core.errors import InputError
from superpoint_core.models.architectures import DUSTBIN, Architecture
from superpoint_core.models.network import Network
from superpoint_core.models.weights import Weights, space_of
from superpoint_core.training.recipe import DistilStage
from superpoint_core.training.samples import Sample

_EMPTY_CELL_WEIGHT = 0.05  # in the descriptor's loss, beside a cell's probability of a point
_SAMPLED_VIEWS = 32


class Teacher:
    def __init__(
        self,
        stage: DistilStage,
        detector: Weights,
        describer: Weights,
        student: Architecture,
        samples: Dataset[Sample],
        device: torch.device,
    ) -> None:
        self._stage, self._describer_weights, self._device = stage, describer, device
        self._detector, self._describer = (
            Network.from_weights(w).to(device) for w in (detector, describer)
        )
        size, offered = student.descriptor_size, describer.architecture.descriptor_size
        if not 0 < size <= offered:
            raise InputError(
                f"{stage.name}: {describer.id} has descriptors of {offered} values, so it cannot "
                f"teach the {size} of {student.name}"
            )
        for weights in (detector, describer):
            if (
                stage.width % (multiple := weights.architecture.size_multiple)
                or stage.height % multiple
            ):
                raise InputError(
                    f"{stage.name}: {weights.id} needs sides that divide by {multiple}"
                )
        self._axes: Tensor | None = None
        if size < offered:  # its principal axes lose least
            maps = [self._describe(self._view(samples, i, "clean")) for i in range(_SAMPLED_VIEWS)]
            rows = torch.cat(maps).movedim(1, -1).flatten(0, 2)
            self._axes = (
                torch.linalg.eigh(rows.T @ rows).eigenvectors[:, -size:].T[:, :, None, None]
            )

    def terms(
        self, batch: dict[str, Tensor], logits: Tensor, descriptors: Tensor | None
    ) -> dict[str, Tensor]:
        assert descriptors is not None
        with torch.no_grad():
            wanted = self._detector(batch["clean"], describe=False)[0].log_softmax(dim=1)
            targets = self._describe(batch["clean"])
        detector = (wanted.exp() * (wanted - logits.log_softmax(dim=1))).sum(dim=1).mean()
        weights = _EMPTY_CELL_WEIGHT + 1 - wanted[:, DUSTBIN].exp()
        alike = (functional.normalize(descriptors, dim=1) * targets).sum(dim=1)
        descriptor = (weights * (1 - alike)).sum() / weights.sum()
        loss = self._stage.detector_weight * detector + descriptor
        return {"loss": loss, "detector": detector, "descriptor": descriptor}

    def validate(self, student: Network, samples: Dataset[Sample]) -> dict[str, float]:
        figures = {"detector": 0.0, "descriptor": 0.0}
        for index in range(_SAMPLED_VIEWS):
            clean, noisy = (self._view(samples, index, name) for name in ("clean", "images"))
            terms = self.terms({"clean": clean}, *student(noisy))
            figures = {
                name: mean + terms[name].item() / _SAMPLED_VIEWS for name, mean in figures.items()
            }
        return figures

    def graduate(self, student: Weights) -> Weights:
        """With its teacher's descriptor space and binary planes, unless that was reduced."""
        if self._axes is not None:
            return student
        teacher = self._describer_weights
        return replace(student, stored_projection=teacher.projection, space=space_of(teacher.id))

    def _view(self, samples: Dataset[Sample], index: int, name: str) -> Tensor:
        return torch.from_numpy(samples[index][name])[None].to(self._device)

    @torch.no_grad()
    def _describe(self, images: Tensor) -> Tensor:
        multiple, total = self._describer.architecture.size_multiple, images.new_zeros(())
        cells = [side // 8 for side in images.shape[2:]]
        for scale in self._stage.teacher_scales:
            size = [max(round(side * scale / multiple), 1) * multiple for side in images.shape[2:]]
            maps = self._describer(functional.interpolate(images, size, mode="area"))[1]
            maps = functional.interpolate(maps, cells, mode="bilinear", align_corners=False)
            total = total + functional.normalize(maps, dim=1)
        if self._axes is not None:
            total = functional.conv2d(total, self._axes)
        return functional.normalize(total, dim=1)
