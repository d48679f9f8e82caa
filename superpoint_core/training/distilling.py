"""Teaches a network another's outputs, with no labels; and to match two views, if asked."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import Dataset

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.keypoints import decode_keypoints
from superpoint_core.models.architectures import DUSTBIN, Architecture
from superpoint_core.models.network import Network, heatmap_from_logits
from superpoint_core.models.weights import Weights, space_of
from superpoint_core.training import losses
from superpoint_core.training.recipe import DistilStage
from superpoint_core.training.samples import Sample
from superpoint_core.training.teacher import Teacher

_PIXELS_PER_POINT = 220  # somewhat denser than in use
_NMS_RADIUS, _BORDER = 3, 3
_HALF_WEIGHT_SCORE = 0.02  # a weaker point counts less than half in the descriptor's losses
_BARE_ODDS = 0.004  # of a point in a cell: under the default `min_score`
_TEMPERATURE = 0.08
_SAMPLED_VIEWS = 32


class Distiller:
    def __init__(
        self,
        stage: DistilStage,
        detectors: list[Weights],
        describer: Weights,
        student: Architecture,
        samples: Dataset[Sample],
        device: torch.device,
    ) -> None:
        size, offered = student.descriptor_size, describer.architecture.descriptor_size
        if not 0 < size <= offered:
            raise InputError(
                f"{stage.name}: {describer.id} has descriptors of {offered} values, so it cannot "
                f"teach the {size} of {student.name}"
            )
        self._stage, self._describer, self._device = stage, describer, device
        self._teacher = Teacher(stage, detectors, describer, device)
        self._axes: Tensor | None = None
        if size < offered:  # its principal axes lose least
            views = np.concatenate([samples[i]["clean"] for i in range(_SAMPLED_VIEWS)])
            rows = self._targets(views, seed=0)[3].flatten(0, 1)
            self._axes = torch.linalg.eigh(rows.T @ rows).eigenvectors[:, -size:]

    def terms(
        self, batch: dict[str, Tensor], logits: Tensor, descriptors: Tensor | None
    ) -> dict[str, Tensor]:
        assert descriptors is not None
        stage, views = self._stage, batch["clean"].flatten(0, 1).cpu().numpy()
        heatmaps, points, weights, wanted = self._targets(views, torch.initial_seed())
        cells = losses.cell_targets(heatmaps[:, None])
        cells[:, DUSTBIN] /= stage.score_gain
        cells /= cells.sum(dim=1, keepdim=True)
        detector = functional.kl_div(logits.log_softmax(dim=1), cells, reduction="none")
        sampled = losses.descriptors_at(descriptors, points)
        terms = {
            "detector": detector.sum(dim=1).mean(),
            "descriptor": _weighted_mean(1 - (sampled * wanted).sum(dim=2), weights),
        }
        loss = stage.detector_weight * terms["detector"] + terms["descriptor"]
        if stage.bare_weight:
            terms["bare"] = _bare_term(logits, batch["is_bare"].repeat_interleave(stage.views))
            loss = loss + stage.bare_weight * terms["bare"]
        if stage.views == 2:
            terms |= _pair_terms(batch, logits, descriptors, points[0::2], weights[0::2])
            loss = loss + stage.matching_weight * terms["matching"]
            loss = loss + stage.agreement_weight * terms["agreement"]
        return {"loss": loss, **terms}

    def validate(self, student: Network, samples: Dataset[Sample]) -> dict[str, float]:
        figures = []
        for index in range(_SAMPLED_VIEWS):
            batch = {k: torch.tensor(v[None]).to(self._device) for k, v in samples[index].items()}
            figures.append(self.terms(batch, *student(batch["images"].transpose(0, 1))))
        names = [name for name in figures[0] if name != "loss"]
        return {name: sum(each[name].item() for each in figures) / len(figures) for name in names}

    def graduate(self, student: Weights) -> Weights:
        """With its teacher's descriptor space and binary planes, unless that was reduced."""
        if self._axes is not None:
            return student
        teacher = self._describer
        return replace(student, stored_projection=teacher.projection, space=space_of(teacher.id))

    def _targets(self, views: Array, seed: int) -> list[Tensor]:
        """The teacher's heatmaps; and its best points, with their weights and descriptors."""
        random, count = np.random.default_rng(seed), views[0].size // _PIXELS_PER_POINT
        each_view = []
        for view in views:
            lesson = self._teacher.lesson(random, view)
            found, scores = decode_keypoints(lesson.heatmap, count, 0.0, _NMS_RADIUS, _BORDER)
            points, weights = np.zeros((count, 2), np.float32), np.zeros(count, np.float32)
            points[: len(found)] = found
            weights[: len(found)] = scores / (scores + _HALF_WEIGHT_SCORE)
            each_view.append((lesson.heatmap, points, weights, lesson.descriptors_at(points)))
        parts = zip(*each_view, strict=True)
        *targets, descriptors = (torch.from_numpy(np.stack(p)).to(self._device) for p in parts)
        if self._axes is not None:
            descriptors = functional.normalize(descriptors @ self._axes, dim=2)
        return [*targets, descriptors]


def _bare_term(logits: Tensor, is_bare: Tensor) -> Tensor:
    """On the odds' logarithm, since the divergence stops pushing long before a score is gone."""
    log_odds = logits[:, :DUSTBIN].logsumexp(dim=1) - logits[:, DUSTBIN]
    return ((log_odds - np.log(_BARE_ODDS)).relu().mean(dim=(1, 2)) * is_bare).mean()


def _pair_terms(
    batch: dict[str, Tensor], logits: Tensor, descriptors: Tensor, points: Tensor, weights: Tensor
) -> dict[str, Tensor]:
    """`points` lie in each pair's first view."""
    partners, homography = batch["partners"], batch["homography"]
    size = partners.new_tensor(partners.shape[2:0:-1])
    seen = ((partners >= _BORDER) & (partners < size - _BORDER)).all(dim=3)
    x, y = points.round().long().unbind(2)
    pair = torch.arange(len(points), device=points.device)[:, None]
    # A foreground moves as the background does but for a shift, which `partners` holds.
    shifts = partners[pair, y, x] - losses.warp(points.round(), homography)
    weights = weights * seen[pair, y, x]
    shared = weights > 0
    there = torch.where(shared[..., None], losses.warp(points, homography) + shifts, 0)

    first = losses.descriptors_at(descriptors[0::2], points)[shared]
    second = losses.descriptors_at(descriptors[1::2], there)[shared]
    matching = losses.sparse_descriptor_loss(first, second, _TEMPERATURE)

    heatmaps = heatmap_from_logits(logits).view_as(batch["images"])
    grid = ((2 * partners + 1) / size - 1).clamp(-2, 2)
    return {
        "matching": _weighted_mean(matching, weights[shared]),
        "agreement": losses.agreement_along(heatmaps, grid, seen[:, None].float()),
    }


def _weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum() / weights.sum().clamp(min=1e-6)
