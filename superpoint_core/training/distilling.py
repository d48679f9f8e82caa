"""Teaches a network another's outputs, with no labels; and to match two views, if asked."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import Dataset

from superpoint_core.arrays import Array
from superpoint_core.frontend.keypoints import decode_keypoints
from superpoint_core.models.architectures import DUSTBIN, Architecture
from superpoint_core.models.network import Network
from superpoint_core.models.weights import Weights, lengthened_space, space_of
from superpoint_core.training import losses
from superpoint_core.training.family import Family
from superpoint_core.training.pair_terms import BORDER, Sighting, ViewPairs
from superpoint_core.training.recipe import DistilStage
from superpoint_core.training.samples import Sample
from superpoint_core.training.teacher import Teacher

_PIXELS_PER_POINT = 220  # somewhat denser than in use
_NMS_RADIUS = 3
_HALF_WEIGHT_SCORE = 0.02  # a weaker point counts less than half in the descriptor's losses
_BARE_ODDS = 0.004  # of a point in a cell: under the default `min_score`
_SAMPLED_VIEWS = 32
_CELLS_IN_CONSENSUS = 4.0  # beside the descriptors' 1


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
        self._stage, self._describer, self._device = stage, describer, device
        self._teacher = Teacher(stage, detectors, describer, device)
        self._planes = torch.tensor(describer.projection, device=device)
        self._axes: Tensor | None = None
        if size < offered:  # its principal axes lose least
            views = np.concatenate([samples[i]["clean"] for i in range(_SAMPLED_VIEWS)])
            rows = self._targets(views, seed=0)[3].flatten(0, 1)
            self._axes = torch.linalg.eigh(rows.T @ rows).eigenvectors[:, -size:]
        elif size > offered:  # orthonormal rows keep every distance
            random = np.random.RandomState(0)  # its stream is frozen, so later stages agree
            basis = np.linalg.qr(random.standard_normal((size, offered)))[0].T
            self._axes = torch.tensor(basis, dtype=torch.float32, device=device)
            self._planes = self._axes.T @ self._planes  # and these give the teacher's bits

    def terms(
        self, batch: dict[str, Tensor], logits: Tensor, descriptors: Tensor | None
    ) -> dict[str, Tensor]:
        """Means over the students, whose outputs follow each other along the batch."""
        assert descriptors is not None
        stage, views = self._stage, batch["clean"].flatten(0, 1).cpu().numpy()
        heatmaps, points, weights, wanted = self._targets(views, torch.initial_seed())
        cells = losses.cell_targets(heatmaps.transpose(0, 1).flatten(0, 1)[:, None])
        cells[:, DUSTBIN] /= stage.score_gain
        cells /= cells.sum(dim=1, keepdim=True)
        students = heatmaps.shape[1]
        log_chances = logits.log_softmax(dim=1)
        sampled = losses.descriptors_at(descriptors, points.repeat(students, 1, 1))
        sampled = sampled.unflatten(0, (students, -1))
        terms = {
            "detector": _divergence(log_chances, cells),
            "descriptor": _distance(sampled, wanted, weights),
        }
        loss = stage.detector_weight * terms["detector"] + terms["descriptor"]
        if stage.bare_weight:
            is_bare = batch["is_bare"].repeat_interleave(stage.views).repeat(students)
            terms["bare"] = _bare_term(logits, is_bare)
            loss = loss + stage.bare_weight * terms["bare"]
        if stage.views == 2:
            rules = self._planes, stage.binary_share, stage.sampling_offset
            pairs = ViewPairs(batch, points[0::2], weights[0::2], *rules)
            outputs = zip(logits.chunk(students), descriptors.chunk(students), strict=True)
            terms |= self._pair_terms(pairs, [pairs.sighting(*output) for output in outputs])
            loss = loss + stage.matching_weight * terms["matching"]
            loss = loss + stage.agreement_weight * terms["agreement"]
        if stage.consensus_weight:
            mean_cells = log_chances.detach().exp().unflatten(0, (students, -1)).mean(dim=0)
            apart = _divergence(log_chances, mean_cells.repeat(students, 1, 1, 1))
            mean = functional.normalize(sampled.detach().mean(dim=0), dim=2)
            terms["consensus"] = _CELLS_IN_CONSENSUS * apart + _distance(sampled, mean, weights)
            loss = loss + stage.consensus_weight * terms["consensus"]
        return {"loss": loss, **terms}

    def _pair_terms(self, pairs: ViewPairs, sightings: list[Sighting]) -> dict[str, Tensor]:
        alone = _means([pairs.terms(sighting, sighting) for sighting in sightings])
        if len(sightings) == 1:
            return alone
        # Each meets one of the others a step, which costs less than all and teaches the same.
        turn = 1 + torch.initial_seed() // 2 % (len(sightings) - 1)
        others = sightings[turn:] + sightings[:turn]
        mixed = _means([pairs.terms(*two) for two in zip(sightings, others, strict=True)])
        share = self._stage.mixed_share
        return {name: alone[name].lerp(mixed[name], share) for name in alone}

    def validate(self, student: Network | Family, samples: Dataset[Sample]) -> dict[str, float]:
        figures = []
        for index in range(_SAMPLED_VIEWS):
            batch = {k: torch.tensor(v[None]).to(self._device) for k, v in samples[index].items()}
            figures.append(self.terms(batch, *student(batch["images"].transpose(0, 1))))
        names = [name for name in figures[0] if name != "loss"]
        return {name: sum(each[name].item() for each in figures) / len(figures) for name in names}

    def graduate(self, student: Weights) -> Weights:
        """With its teacher's binary planes and descriptor space, if it has room for them."""
        teacher = self._describer
        if student.descriptor_size < teacher.descriptor_size:
            return student
        if student.descriptor_size > teacher.descriptor_size:
            space = lengthened_space(space_of(teacher.id), student.descriptor_size)
            return replace(student, stored_projection=self._planes.cpu().numpy(), space=space)
        return replace(student, stored_projection=teacher.projection, space=space_of(teacher.id))

    def _targets(self, views: Array, seed: int) -> list[Tensor]:
        """The teacher's heatmaps; and its best points, with their weights and descriptors."""
        random, count = np.random.default_rng(seed), views[0].size // _PIXELS_PER_POINT
        each_view = []
        for view in views:
            lesson = self._teacher.lesson(random, view)
            found, scores = decode_keypoints(
                lesson.heatmaps.mean(axis=0), count, 0.0, _NMS_RADIUS, BORDER
            )
            points, weights = np.zeros((count, 2), np.float32), np.zeros(count, np.float32)
            points[: len(found)] = found
            weights[: len(found)] = scores / (scores + _HALF_WEIGHT_SCORE)
            each_view.append((lesson.heatmaps, points, weights, lesson.descriptors_at(points)))
        parts = zip(*each_view, strict=True)
        *targets, descriptors = (torch.from_numpy(np.stack(p)).to(self._device) for p in parts)
        if self._axes is not None:
            descriptors = functional.normalize(descriptors @ self._axes, dim=2)
        return [*targets, descriptors]


def _divergence(log_chances: Tensor, cells: Tensor) -> Tensor:
    return functional.kl_div(log_chances, cells, reduction="none").sum(dim=1).mean()


def _distance(sampled: Tensor, wanted: Tensor, weights: Tensor) -> Tensor:
    """One minus the cosine; `sampled` holds each student's descriptors."""
    return losses.weighted_mean(1 - (sampled * wanted).sum(dim=3).mean(dim=0), weights)


def _means(terms: list[dict[str, Tensor]]) -> dict[str, Tensor]:
    return {name: torch.stack([each[name] for each in terms]).mean() for name in terms[0]}


def _bare_term(logits: Tensor, is_bare: Tensor) -> Tensor:
    """On the odds' logarithm, since the divergence stops pushing long before a score is gone."""
    log_odds = logits[:, :DUSTBIN].logsumexp(dim=1) - logits[:, DUSTBIN]
    return ((log_odds - np.log(_BARE_ODDS)).relu().mean(dim=(1, 2)) * is_bare).mean()
