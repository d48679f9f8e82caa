"""Fits the 256 planes whose sides are the binary descriptor, so that the bits match well."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import Dataset
from tqdm import tqdm

from superpoint_core.geometry.homographies import warp_points
from superpoint_core.models.network import Network
from superpoint_core.models.weights import Weights
from superpoint_core.training.losses import soft_bits
from superpoint_core.training.samples import Sample
from superpoint_core.training.validation import extract_views

_PIXELS_PER_POINT = 150  # denser than in use, for more near misses to learn from
_CORRECT_PIXELS = 2.5
_STEPS_PER_PAIR, _MAX_PAIRS = 4, 2000
_LEARNING_RATE, _TEMPERATURE = 0.004, 0.06
Pair = tuple[Tensor, Tensor, Tensor]  # descriptors, the other view's, and each one's true partner


def with_fitted_projection(weights: Weights, samples: Dataset[Sample], steps: int) -> Weights:
    network = Network.from_weights(weights)
    wanted = tqdm(range(min(steps // _STEPS_PER_PAIR + 1, _MAX_PAIRS)), "binary", mininterval=2)
    pairs = [pair for index in wanted if (pair := _correspondences(network, samples[index]))]
    if not pairs:
        return weights
    planes = torch.tensor(weights.projection, requires_grad=True)
    optimiser = torch.optim.Adam([planes])
    for step, index in enumerate(np.random.default_rng(0).integers(len(pairs), size=steps)):
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - step / steps)
        *views, partners = pairs[index]
        first, second = (soft_bits(view, planes) for view in views)
        optimiser.zero_grad()
        functional.cross_entropy(first @ second.T / _TEMPERATURE, partners).backward()
        optimiser.step()
    return replace(weights, stored_projection=functional.normalize(planes.detach(), dim=0).numpy())


@torch.no_grad()
def _correspondences(network: Network, sample: Sample) -> Pair | None:
    (first, a), (second, b) = extract_views(network, sample["images"], 0, True, _PIXELS_PER_POINT)
    if a is None or b is None or not len(b):
        return None
    gaps = np.linalg.norm(warp_points(first, sample["homography"])[:, None] - second, axis=2)
    found = gaps.min(axis=1) <= _CORRECT_PIXELS
    if not found.any():
        return None
    return torch.tensor(a[found]), torch.tensor(b), torch.tensor(gaps[found].argmin(axis=1))
