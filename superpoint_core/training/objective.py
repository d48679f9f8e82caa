"""A batch and the network's outputs to the stage's total loss and the figures worth logging."""

import torch
from torch import Tensor

from superpoint_core.models.network import heatmap_from_logits
from superpoint_core.training import losses
from superpoint_core.training.recipe import JointStage, LossSettings, TrainingStage

Batch = dict[str, Tensor]


def objective(
    stage: TrainingStage, batch: Batch, logits: Tensor, descriptors: Tensor | None
) -> dict[str, Tensor]:
    """`loss` is the term to minimise. Outputs hold each sample's views one after the other."""
    weights = batch["visible"].float()
    terms: dict[str, Tensor] = {}
    total = logits.new_zeros(())
    if isinstance(stage, JointStage):
        settings = stage.loss
        slots, shared = _shared_points(batch["visible"], settings.points_per_pair)
        points = batch["points"].gather(2, slots[:, None, :, None].expand(-1, 2, -1, 2))
        heatmaps = heatmap_from_logits(logits).view_as(batch["images"])
        merit = logits.new_ones(int(shared.sum()))
        if descriptors is not None:
            if settings.descriptor == "dense":
                terms = _dense_terms(batch, descriptors, settings)
            else:
                terms, matched = _sparse_terms(descriptors, points, shared, settings)
                merit *= 1 - settings.matchability * (1 - matched)
            total = total + settings.descriptor_weight * terms["descriptor"]
        if settings.repeatability:
            found = losses.concentration(heatmaps.flatten(0, 1), points.flatten(0, 1))
            merit *= 1 - settings.repeatability * (1 - (found[0::2] * found[1::2])[shared])
        weights = weights * _label_weights(merit, slots, shared, weights.shape[2])
        if settings.agreement_weight:
            geometry = batch["homography"], batch["valid_cells"]
            terms["agreement"] = losses.agreement_loss(heatmaps, *geometry)
            total = total + settings.agreement_weight * terms["agreement"]
    cells = (logits.shape[2], logits.shape[3])
    labels = batch["points"].flatten(0, 1)
    if stage.soft_labels:
        targets = losses.soft_targets(labels, weights.flatten(0, 1), cells)
    else:
        targets = losses.hard_targets(labels, batch["visible"].flatten(0, 1), cells)
    taught = batch["valid_cells"]
    if "labelled" in batch:
        taught = taught & batch["labelled"][:, :, None, None]
    terms["detector"] = losses.detector_loss(logits, targets, taught.flatten(0, 1))
    views = batch["images"].shape[1]
    return {"loss": total + views * terms["detector"], **terms}


def _shared_points(visible: Tensor, limit: int) -> tuple[Tensor, Tensor]:
    """Up to `limit` slots a pair, those seen in both views first, and which of them are."""
    both = visible.all(dim=1)
    slots = both.byte().argsort(dim=1, descending=True, stable=True)[:, :limit]
    return slots, both.gather(1, slots)


def _dense_terms(batch: Batch, descriptors: Tensor, settings: LossSettings) -> dict[str, Tensor]:
    values = losses.dense_descriptor_loss(
        descriptors[0::2], descriptors[1::2], batch["homography"], batch["valid_cells"], settings
    )
    names = ("descriptor", "positive_similarity", "negative_similarity")
    return dict(zip(names, values, strict=True))


def _sparse_terms(
    descriptors: Tensor, points: Tensor, shared: Tensor, settings: LossSettings
) -> tuple[dict[str, Tensor], Tensor]:
    sampled = losses.descriptors_at(descriptors, points.flatten(0, 1))
    first, second = sampled[0::2][shared], sampled[1::2][shared]
    per_point = losses.sparse_descriptor_loss(first, second, settings.temperature)
    count = max(len(first), 1)
    with torch.no_grad():
        positive = (first * second).sum()
        negative = first.sum(dim=0) @ second.sum(dim=0) - positive
    terms = {
        "descriptor": per_point.sum() / count,
        "positive_similarity": positive / count,
        "negative_similarity": negative / max(count * (count - 1), 1),
    }
    return terms, (-per_point.detach()).exp()


def _label_weights(merit: Tensor, slots: Tensor, shared: Tensor, count: int) -> Tensor:
    """Each shared label's merit, and the mean for the rest, so that scores rank points by use."""
    typical = merit.mean().nan_to_num(1)
    chosen = typical.expand(shared.shape).masked_scatter(shared, merit)
    return typical.expand(len(slots), count).scatter(1, slots, chosen)[:, None]
