"""Validation during training, by what the network is for: finding and matching points."""

import numpy as np
import torch
from torch.utils.data import Dataset

from superpoint_core.arrays import Array
from superpoint_core.frontend.descriptors import sample_descriptors
from superpoint_core.frontend.keypoints import decode_keypoints
from superpoint_core.geometry.homographies import inside, size_of, warp_points
from superpoint_core.models.network import Network, heatmap_from_logits
from superpoint_core.training.samples import Sample

_SAMPLES = 128
_CORRECT_PIXELS = 3
_PIXELS_PER_POINT = 300  # 1000 points at 640x480


def validate_shapes(network: Network, samples: Dataset[Sample]) -> dict[str, float]:
    found = wanted = correct = 0
    for index in range(_SAMPLES):
        sample = samples[index]
        ((points, _),) = extract_views(network, sample["images"], min_score=0.2, describe=False)
        truth = sample["points"][0][sample["visible"][0]]
        found, wanted = found + len(points), wanted + len(truth)
        correct += int((_nearest_distances(truth, points) <= _CORRECT_PIXELS).sum())
    return {"precision": correct / max(found, 1), "recall": correct / max(wanted, 1)}


def validate_pairs(network: Network, samples: Dataset[Sample]) -> dict[str, float]:
    """Of the points in the shared view: how many repeat, and how many match, within 3 and 1 px."""
    repeats, errors = [], []
    for index in range(_SAMPLES):
        sample = samples[index]
        (first, a), (second, b) = extract_views(
            network, sample["images"], min_score=0, describe=True
        )
        expected = warp_points(first, sample["homography"])
        shared = inside(expected, size_of(sample["images"][0]))
        repeats += _nearest_distances(expected[shared], second).tolist()
        if a is not None and b is not None and len(b):
            nearest = (a[shared] @ b.T).argmax(axis=1)
            errors += np.linalg.norm(expected[shared] - second[nearest], axis=1).tolist()
    count = max(len(repeats), 1)
    figures = {"repeatability": (np.array(repeats) <= _CORRECT_PIXELS).sum() / count}
    if network.architecture.descriptor_size:
        figures["matching_score"] = (np.array(errors) <= _CORRECT_PIXELS).sum() / count
        figures["matching_score_1px"] = (np.array(errors) <= 1).sum() / count
    return figures


def extract_views(
    network: Network,
    images: Array,
    min_score: float,
    describe: bool,
    pixels_per_point: int = _PIXELS_PER_POINT,
) -> list[tuple[Array, Array | None]]:
    device = next(network.parameters()).device
    logits, maps = network(torch.from_numpy(images)[:, None].to(device), describe)
    views = []
    for view, heatmap in enumerate(heatmap_from_logits(logits)[:, 0].cpu().numpy()):
        points, _ = decode_keypoints(heatmap, heatmap.size // pixels_per_point, min_score, 3)
        descriptors = None
        if maps is not None:
            descriptor_map = maps[view].permute(1, 2, 0).cpu().numpy()
            descriptors = sample_descriptors(descriptor_map, points, "bilinear")
        views.append((points, descriptors))
    return views


def _nearest_distances(points: Array, others: Array) -> Array:
    return np.linalg.norm(points[:, None] - others, axis=2).min(axis=1, initial=np.inf)
