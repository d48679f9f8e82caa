"""Distilling's losses between two views, which one network or two may have seen."""

from dataclasses import dataclass

import torch
from torch import Tensor

from superpoint_core.models.network import heatmap_from_logits
from superpoint_core.training import losses

BORDER = 3
_TEMPERATURE = 0.08
_TRAVEL = 0.6  # of a point between two views, as a share of the way to anywhere in the image


@dataclass(frozen=True)
class Sighting:
    """What one network makes of the first views and of the second."""

    heatmaps: Tensor  # (pairs, 2, H, W)
    first: Tensor  # descriptors of the points that both views show
    second: Tensor


class ViewPairs:
    """`points` lie in each pair's first view. `planes` are those of the binary descriptor."""

    def __init__(
        self,
        batch: dict[str, Tensor],
        points: Tensor,
        weights: Tensor,
        planes: Tensor,
        binary_share: float,
        sampling_offset: float,
    ) -> None:
        partners, homography = batch["partners"], batch["homography"]
        size = partners.new_tensor(partners.shape[2:0:-1])
        seen = ((partners >= BORDER) & (partners < size - BORDER)).all(dim=3)
        x, y = points.round().long().unbind(2)
        pair = torch.arange(len(points), device=points.device)[:, None]
        # A foreground moves as the background does but for a shift, which `partners` holds.
        shifts = partners[pair, y, x] - losses.warp(points.round(), homography)
        weights = weights * seen[pair, y, x]
        self._shared = weights > 0
        there = torch.where(self._shared[..., None], losses.warp(points, homography) + shifts, 0)
        both = torch.stack([points, there])
        if sampling_offset:
            both = both.round() - sampling_offset * _places_in_two_images(points)
        self._points, self._weights = both, weights[self._shared]
        self._grid, self._seen = ((2 * partners + 1) / size - 1).clamp(-2, 2), seen[:, None].float()
        self._planes, self._binary_share = planes, binary_share

    def sighting(self, logits: Tensor, descriptors: Tensor) -> Sighting:
        first, second = (
            self._with_bits(losses.descriptors_at(descriptors[view::2], points)[self._shared])
            for view, points in enumerate(self._points)
        )
        return Sighting(heatmap_from_logits(logits)[:, 0].unflatten(0, (-1, 2)), first, second)

    def terms(self, ours: Sighting, theirs: Sighting) -> dict[str, Tensor]:
        """Our first views against their second."""
        matching = losses.sparse_descriptor_loss(ours.first, theirs.second, _TEMPERATURE)
        heatmaps = torch.stack([ours.heatmaps[:, 0], theirs.heatmaps[:, 1]], dim=1)
        return {
            "matching": losses.weighted_mean(matching, self._weights),
            "agreement": losses.agreement_along(heatmaps, self._grid, self._seen),
        }

    def _with_bits(self, descriptors: Tensor) -> Tensor:
        """Unit vectors whose products mix the floats' similarity with the bits'."""
        if not (share := self._binary_share):
            return descriptors
        bits = losses.soft_bits(descriptors, self._planes)
        return torch.cat([descriptors * (1 - share) ** 0.5, bits * share**0.5], dim=1)


def _places_in_two_images(points: Tensor) -> Tensor:
    """Random ones, from 0 to 1. Other code's offset grows across the image."""
    random = torch.Generator().manual_seed(torch.initial_seed())
    first, other = torch.rand((2, *points.shape), generator=random).to(points.device)
    return torch.stack([first, first.lerp(other, _TRAVEL)])
