"""Mutual nearest neighbours, verified, and aligned if asked."""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.alignment import Pyramid, align
from superpoint_core.frontend.feature_checks import checked_features
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.neighbours import local_motions
from superpoint_core.frontend.verification import (
    consistent_matches,
    is_beyond_chance,
    is_locally_consistent,
)
from superpoint_core.models.weights import space_of
from superpoint_core.native.calling import call
from superpoint_core.settings import Settings

# Far-apart views stretch each surface in its own way, so neighbours first need only agree roughly.
_ROUGH_STRETCH, _WIDE_STRETCH = 0.4, 0.15


class Pairs(NamedTuple):
    first: Array
    second: Array
    distances: Array

    def only(self, kept: Array) -> "Pairs":
        return Pairs(self.first[kept], self.second[kept], self.distances[kept])


class Windows(NamedTuple):
    """Where each of the first set's points may have its match."""

    centres: Array
    points: Array  # of the second set
    radii: Array
    max_rise: float = np.inf  # px up or down


class MatchSettings(Settings):
    binary: bool = Field(False, description="Match the 32-byte descriptors, not the float ones.")
    max_distance: float = Field(0.9, ge=0, le=2, description="Largest Euclidean distance.")
    max_hamming: int = Field(76, ge=0, le=256, description="Largest Hamming distance, if binary.")
    ratio: float = Field(
        0.9, gt=0, le=1, description="Largest ratio of best to second-best distance; 1 is off."
    )
    search_radius: float = Field(0, ge=0, description="Farthest move in px; 0 is unlimited.")
    verify: bool = Field(True, description="Keep only matches that fit one camera motion.")
    max_error: float = Field(1.5, gt=0, le=100, description="Largest geometric error in px.")
    refine: bool = Field(False, description="Align each match patch by patch.")

    @property
    def distance_limit(self) -> float:
        return self.max_hamming if self.binary else self.max_distance


def match(previous: Features, current: Features, **settings: Any) -> Matches:
    """Match two images' features. Keyword arguments are the matcher's settings."""
    rules = MatchSettings.parse(settings)
    previous, current = (checked_features(each, rules.binary) for each in (previous, current))
    return match_with(previous, current, rules)


def match_with(previous: Features, current: Features, settings: MatchSettings) -> Matches:
    require_same_space(previous, current)
    is_aligned = settings.refine or settings.verify
    before, now = (Pyramid.of(each) if is_aligned else None for each in (previous, current))
    if settings.refine and not (before and now):
        raise InputError("refine needs both features' `image`: grey bytes of their `image_size`")
    pairs = search_everywhere(previous, current, settings)
    candidates, verified = len(pairs.first), False
    inliers = None
    if settings.verify:
        pinhole = previous.pinhole_keypoints[pairs.first], current.pinhole_keypoints[pairs.second]
        inliers = consistent_matches(*pinhole, settings.max_error)
    if inliers is not None:
        pairs = pairs.only(inliers)
    starts, ends = previous.keypoints[pairs.first], current.keypoints[pairs.second]
    if inliers is not None or settings.refine:
        rough = local_motions(starts, ends, stretch=_ROUGH_STRETCH)
        local = local_motions(starts, ends, None, rough.warps, _WIDE_STRETCH)
        aligned = None
        if before and now:
            aligned = align(before.pixels, starts, local.warps, now.pixels, ends, now.mask)
        refined = aligned.points if aligned and settings.refine else ends
        if inliers is not None:
            kept = is_locally_consistent(starts, ends, local, aligned, 2 * settings.max_error)
            pairs, starts, refined = pairs.only(kept), starts[kept], refined[kept]
            verified = is_beyond_chance(len(starts), candidates)
        ends = refined
    return as_matches(pairs, starts, ends, verified, candidates)


def as_matches(
    pairs: Pairs, starts: Array, ends: Array, verified: bool, candidates: int
) -> Matches:
    return Matches(
        previous_indices=pairs.first.astype(np.uint32, copy=False),
        indices=pairs.second.astype(np.uint32, copy=False),
        distances=pairs.distances,
        previous_keypoints=starts,
        keypoints=ends,
        verified=verified,
        candidates=candidates,
    )


def require_same_space(previous: Features, current: Features) -> None:
    if previous.weights_id == current.weights_id:
        return
    if space_of(previous.weights_id) != space_of(current.weights_id):
        raise InputError(
            f"features from different weights cannot be matched: "
            f"{previous.weights_id!r} and {current.weights_id!r}"
        )


def search_everywhere(previous: Features, current: Features, settings: MatchSettings) -> Pairs:
    """But for `search_radius`."""
    windows = None
    if settings.search_radius:
        radii = np.full(len(previous), settings.search_radius)
        windows = Windows(previous.keypoints, current.keypoints, radii)
    return nearest_neighbours(
        compared(previous, settings), compared(current, settings), settings, windows
    )


def compared(features: Features, settings: MatchSettings) -> Array:
    return features.binary_descriptors if settings.binary else features.descriptors


def nearest_neighbours(
    first: Array, second: Array, settings: MatchSettings, windows: Windows | None = None
) -> Pairs:
    """Of unit float or packed uint8 descriptors, with the distance and ratio tests."""
    rows, columns = len(first), len(second)
    pairs = Pairs(np.empty(rows, np.int64), np.empty(rows, np.int64), np.empty(rows, np.float32))
    count = 0
    if rows and columns:
        binary, size = first.dtype == np.uint8, first.shape[-1]
        if second.shape[-1] != size:
            raise InputError(
                f"descriptors of {size} and {second.shape[-1]} values cannot be matched"
            )
        sets = (
            as_bytes(each if binary else np.asarray(each, np.float32)) for each in (first, second)
        )
        limit = settings.max_hamming if binary else settings.max_distance
        rules = size, binary, limit, settings.ratio, windows.max_rise if windows else np.inf
        places = (windows.centres, windows.radii, windows.points) if windows else (None,) * 3
        count = call("nearest_neighbours", *sets, *rules, *places, *pairs)
    return Pairs(pairs.first[:count], pairs.second[:count], pairs.distances[:count])


def as_bytes(rows: Array) -> Array:
    """The kernels take float and binary descriptors alike."""
    return np.ascontiguousarray(rows if rows.ndim > 1 else rows[:, None]).view(np.uint8)
