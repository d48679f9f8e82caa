"""Homographic Adaptation: a detector's response, averaged over many warps of one image."""

import cv2
import numpy as np
import torch

from superpoint_core.arrays import Array
from superpoint_core.frontend.keypoints import decode_keypoints
from superpoint_core.geometry.homographies import resizing, sample_homography, size_of
from superpoint_core.models.network import Network, heatmap_from_logits
from superpoint_core.training.classical import classical_heatmap
from superpoint_core.training.recipe import AdaptationSettings

# Zero padding makes the response unreliable this close to a view's edge.
_MARGIN = 3


def adapted_heatmap(
    network: Network, image: Array, settings: AdaptationSettings, random: np.random.Generator
) -> Array:
    """The mean over warps within each scale, then the weighted maximum across scales."""
    heatmaps = [
        weight * _mean_over_warps(network, image, scale, settings, random)
        for scale, weight in zip(settings.scales, settings.scale_weights, strict=True)
    ]
    return np.max(heatmaps, axis=0)


def label_image(
    network: Network, image: Array, settings: AdaptationSettings, random: np.random.Generator
) -> tuple[Array, Array]:
    heatmap = adapted_heatmap(network, image, settings, random)
    limit = image.size // settings.pixels_per_label
    return decode_keypoints(heatmap, limit, settings.min_score, settings.nms_radius)


def _mean_over_warps(
    network: Network,
    image: Array,
    scale: float,
    settings: AdaptationSettings,
    random: np.random.Generator,
) -> Array:
    size, multiple = size_of(image), network.architecture.size_multiple
    scaled_size = (max(round(size[0] * scale), 8), max(round(size[1] * scale), 8))
    interpolation = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
    scaled = cv2.resize(image, scaled_size, interpolation=interpolation).astype(np.float32) / 255
    view_size = tuple(-(-side // multiple) * multiple for side in scaled_size)
    warps = [np.eye(3)]
    warps += [
        sample_homography(random, scaled_size, settings.ranges)
        for _ in range(settings.homographies - 1)
    ]
    tones = (scaled, 1 - scaled if settings.invert else scaled)
    valid = np.zeros(view_size[::-1], np.float32)
    valid[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN] = 1
    total, count = np.zeros(image.shape, np.float32), np.zeros(image.shape, np.float32)
    for start in range(0, len(warps), settings.warp_batch):
        batch = warps[start : start + settings.warp_batch]
        # Reflection leaves no false edge, and what it adds maps back to outside the image.
        views = [
            cv2.warpPerspective(
                tones[index % 2], warp, view_size, borderMode=cv2.BORDER_REFLECT_101
            )
            for index, warp in enumerate(batch, start)
        ]
        for warp, heatmap in zip(batch, _detect(network, views, settings), strict=True):
            back = np.linalg.inv(warp @ resizing(size, scaled_size))
            total += cv2.warpPerspective(heatmap * valid, back, size)
            count += cv2.warpPerspective(valid, back, size)
    # Enlarging a heatmap spreads each peak and shrinking narrows it; this restores its mass.
    return total / np.maximum(count, 1e-3) * np.float32(max(scale, 1) ** 2)


def _detect(network: Network, views: list[Array], settings: AdaptationSettings) -> Array:
    total = np.zeros((len(views), *views[0].shape), np.float32)
    for detector, weight in settings.detectors.items():
        if detector == "network":
            total += weight * _network_heatmaps(network, np.stack(views))
        else:
            total += weight * np.stack([classical_heatmap(detector, view) for view in views])
    return total


@torch.no_grad()
def _network_heatmaps(network: Network, views: Array) -> Array:
    device = next(network.parameters()).device
    logits, _ = network(torch.from_numpy(views)[:, None].to(device), describe=False)
    return heatmap_from_logits(logits)[:, 0].cpu().numpy()
