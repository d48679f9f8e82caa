"""Our features in the form that the hooks hand to ORB-SLAM3."""

from enum import IntEnum

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features

POINT = np.dtype(
    [("x", "f4"), ("y", "f4"), ("score", "f4"), ("octave", "i4"), ("descriptor", "u1", 32)]
)
# Weak points too, so that bare walls give some; and spread, so that turns and shifts differ.
SUITED_SETTINGS = {"min_score": 0.0005, "grid_size": 48}
_STEADY_AGE = 30
FEWEST_TO_START = 501


class Role(IntEnum):
    """What someone's own program extracts an image's points for."""

    PLAIN = 0
    STEREO = 1
    MONOCULAR_START = 2  # it reads only octave 0
    FISHEYE_PAIR = 3


def as_points(features: Features, positions: Array, uncertain: Array) -> Array:
    points = np.zeros(len(features), POINT)
    points["x"], points["y"] = positions.T
    points["score"], points["descriptor"] = features.scores, features.binary_descriptors
    points["octave"] = uncertain
    return points


def is_uncertain(features: Features) -> Array:
    """Which points go in octave 1: all but those that have long kept their look, at full size."""
    uncertain = np.ones(len(features), bool)
    if len(features.track_ages):
        uncertain = features.track_ages < _STEADY_AGE
    return uncertain | (features.octaves > 0) if len(features.octaves) else uncertain


def padded(points: Array, count: int) -> Array:
    """With points in a corner that match nothing. It mishandles a frame without any."""
    filler = np.zeros(max(count - len(points), 0), POINT)
    filler["descriptor"] = np.random.default_rng().integers(0, 256, (len(filler), 32))
    return np.concatenate([points, filler])


def for_own_matcher(features: Features, role: Role) -> Array:
    """For a program that finds depth itself, and gives no tracks to judge the points by."""
    uncertain, positions = is_uncertain(features) & (role == Role.PLAIN), features.keypoints.copy()
    if role == Role.STEREO:  # its matcher works at the octave's resolution, on whole pixels
        positions[:, 0] = np.rint(positions[:, 0])
    return as_points(features, positions, uncertain)
