"""The odometry's native kernels: their records and signatures, which every call is checked against.

The comments on the records' fields are in `native/odometry/records.hpp`.
"""

from functools import cache
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.native.arguments import DOUBLE, INT, LONG, In, Kind, Out, Record, Signature
from superpoint_core.native.binding import Kernels, load_kernels
from superpoint_core.native.calling import chosen_build
from superpoint_core.native.libraries import library_path

LANDMARK = np.dtype(
    [
        ("world_from_anchor", "f8", (4, 4)),
        ("point", "f8", 3),
        ("by_offset", "f8", 3),
        ("covariance", "f8", (3, 3)),
        ("trust", "f8"),
        ("moving_for", "f8"),
        ("track_id", "i8"),
        ("last_seen", "i8"),
        ("sightings", "i8"),
    ]
)
OBSERVATION = np.dtype(
    [
        ("point", "f8", 3),
        ("ray_noise", "f8", (2, 2)),
        ("depth_noise", "f8"),
        ("column", "f8"),
        ("row", "f8"),
        ("track_id", "i8"),
    ]
)
MATCH = np.dtype(
    [
        ("landmark", "i8"),
        ("observation", "i8"),
        ("weight", "f8"),
        ("residual", "f8", 3),
        ("chi2", "f8"),
    ]
)
FRAME_STATE = np.dtype(
    [
        ("camera_from_world", "f8", (4, 4)),
        ("depth_offset", "f8"),
        ("readout_rotation", "f8", 3),
        ("pixel_noise", "f8"),
        ("disparity_noise", "f8"),
        ("covariance", "f8", (10, 10)),
    ]
)
OFFSET, READOUT = 6, slice(7, 10)  # in a state's covariance, after the pose
_BUILDS = {"plain": "odometry", "avx2": "odometry_avx2"}
_RECORDS = (LANDMARK, OBSERVATION, MATCH, FRAME_STATE)

_LANDMARKS, _OBSERVATIONS = In(LANDMARK, "landmarks"), In(OBSERVATION, "observations")
_STATE, _NEW_STATE, _PLACES = In(FRAME_STATE), Out(FRAME_STATE), In("f4", "points", 2)


def _matched(landmarks: type[In] = In, matches: type[In] = In) -> tuple[Kind, ...]:
    indices = {"landmark": "landmarks", "observation": "observations"}
    pairs = matches(MATCH, "matches", indices=indices)
    return landmarks(LANDMARK, "landmarks"), _OBSERVATIONS, pairs, "matches"


_SIGNATURES = {
    "observe": Signature(
        *(_PLACES, _PLACES, In("f4", "points"), In("i8", "points"), "points", In("f8", 6), DOUBLE),
        *(Out(OBSERVATION, "points"), Out("i8", "points"), Out("f4", "points", 2)),
    ),
    "place_landmarks": Signature(
        _LANDMARKS, "landmarks", _STATE, DOUBLE, Out("f4", "landmarks", 2)
    ),
    "transform_landmarks": Signature(_LANDMARKS, "landmarks", _STATE, Out("f8", "landmarks", 4)),
    "match_tracks": Signature(
        _LANDMARKS, "landmarks", _OBSERVATIONS, "observations", LONG, Out(MATCH, "observations")
    ),
    "find_consensus": Signature(*_matched(), _NEW_STATE),
    "refine_state": Signature(*_matched(matches=Out), _STATE, INT, _NEW_STATE),
    "score_matches": Signature(*_matched(matches=Out), _STATE),
    "update_landmarks": Signature(*_matched(landmarks=Out), _STATE, DOUBLE, DOUBLE),
    "start_landmarks": Signature(*_matched(landmarks=Out), _STATE),
    "note_seen": Signature(*_matched(landmarks=Out), LONG, is_brief=True),
    "depth_error": Signature(*_matched(), _STATE, DOUBLE, INT, is_brief=True),
    "propagate_state": Signature(
        Record(In("f8", 3, 3), In("f8", 3), In("f8", 3), In("f8", 9, 9), In("f8", 9, 6)),
        *(In("f8", 6), DOUBLE, Out("f8", 37), Out("f8", 37, 37), Out("f8", 4, 4)),
        is_brief=True,
    ),
    "weigh_votes": Signature(*_matched(matches=Out)),
    "score_neighbourhoods": Signature(
        _OBSERVATIONS,
        In(MATCH, "matches", indices={"observation": "observations"}),
        *("matches", Out("f8", "matches")),
    ),
}


@cache
def library() -> Kernels:
    path = library_path(_BUILDS.get(chosen_build(), "odometry_avx512"))
    return load_kernels(str(path), _SIGNATURES, _RECORDS)


def call(name: str, *arguments: Any) -> Any:
    return library()[name](*arguments)


def matches_of(landmarks: Array, observations: Array) -> Array:
    """From two arrays of indices."""
    matches = np.zeros(len(landmarks), MATCH)
    matches["landmark"], matches["observation"], matches["weight"] = landmarks, observations, 1
    return matches


def transform_landmarks(landmarks: Array, state: Array) -> Array:
    points = np.empty((len(landmarks), 4))
    call("transform_landmarks", landmarks, state, points)
    return points
