"""The odometry's native kernels: their records and signatures, which every call is checked against.

The comments on the records' fields are in `native/odometry/records.hpp`.
"""

import ctypes
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from superpoint_core.arrays import Array
from superpoint_core.native.calling import address, chosen_build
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
_ANY_NUMBER = 2**31 - 1
_BUILDS = {"plain": "odometry", "avx2": "odometry_avx2"}
_RECORDS = (LANDMARK, OBSERVATION, MATCH, FRAME_STATE)


class _ArrayOf:
    """An argument's type. NumPy's `ndpointer` checks the same, in three times as long."""

    def __init__(self, dtype: DTypeLike, *shape: int) -> None:
        """A first side of -1 is any."""
        self._dtype, self._shape = np.dtype(dtype), shape

    def from_param(self, values: Array) -> ctypes.c_void_p:
        shape = values.shape if -1 not in self._shape else (-1, *values.shape[1:])
        is_of_type = values.dtype is self._dtype or values.dtype == self._dtype  # slow
        if not is_of_type or shape != self._shape or not values.flags.c_contiguous:
            raise TypeError(f"a contiguous {self._dtype} of the shape {self._shape} is needed")
        return ctypes.c_void_p(address(values))


_LANDMARKS, _OBSERVATIONS, _MATCHES = (_ArrayOf(record, -1) for record in _RECORDS[:3])
_STATE, _PLACES, _ROWS = _ArrayOf(FRAME_STATE), _ArrayOf("f4", -1, 2), _ArrayOf("i8", -1)
_INT, _DOUBLE = ctypes.c_int, ctypes.c_double
_MATCHED = (_LANDMARKS, _OBSERVATIONS, _MATCHES, _INT)
_SIGNATURES = {
    "record_sizes": (None, _ArrayOf("i8", len(_RECORDS))),
    "are_within": (_INT, _MATCHES, _INT, _INT, _INT),
    "observe": (
        _INT,
        *(_PLACES, _PLACES, _ArrayOf("f4", -1), _ROWS, _INT, _ArrayOf("f8", 6), _DOUBLE),
        *(_OBSERVATIONS, _ROWS, _PLACES),
    ),
    "place_landmarks": (None, _LANDMARKS, _INT, _STATE, _DOUBLE, _PLACES),
    "transform_landmarks": (None, _LANDMARKS, _INT, _STATE, _ArrayOf("f8", -1, 4)),
    "match_tracks": (_INT, _LANDMARKS, _INT, _OBSERVATIONS, _INT, ctypes.c_int64, _MATCHES),
    "find_consensus": (_DOUBLE, *_MATCHED, _STATE),
    "refine_state": (None, *_MATCHED, _STATE, _INT, _STATE),
    "score_matches": (None, *_MATCHED, _STATE),
    "update_landmarks": (None, *_MATCHED, _STATE),
    "start_landmarks": (None, *_MATCHED, _STATE),
    "weigh_votes": (None, *_MATCHED),
    "score_neighbourhoods": (None, _OBSERVATIONS, _MATCHES, _INT, _ArrayOf("f8", -1)),
}


@cache
def library() -> ctypes.CDLL:
    loaded = ctypes.CDLL(str(library_path(_BUILDS.get(chosen_build(), "odometry_avx512"))))
    for name, (result, *arguments) in _SIGNATURES.items():
        getattr(loaded, name).restype, getattr(loaded, name).argtypes = result, arguments
    sizes = np.zeros(len(_RECORDS), np.int64)
    loaded.record_sizes(sizes)
    if sizes.tolist() != [record.itemsize for record in _RECORDS]:
        raise RuntimeError(f"the odometry's kernels have records of other sizes: {sizes}")
    return loaded


def matches_of(landmarks: Array, observations: Array) -> Array:
    """From two arrays of indices."""
    matches = np.zeros(len(landmarks), MATCH)
    matches["landmark"], matches["observation"], matches["weight"] = landmarks, observations, 1
    return matches


def observe(
    keypoints: Array, undistorted: Array, depths: Array, ids: Array, lens: Array, unit: float
) -> tuple[Array, Array, Array]:
    """The usable keypoints' observations, their rows, and where a search finds each."""
    count = len(keypoints)
    if not len(undistorted) == len(depths) == len(ids) == count:
        raise TypeError(f"each array needs {count} rows")
    found = np.empty(count, OBSERVATION), np.empty(count, "i8"), np.empty((count, 2), "f4")
    kept = library().observe(keypoints, undistorted, depths, ids, count, lens, unit, *found)
    return found[0][:kept], found[1][:kept], found[2][:kept]


def place_landmarks(landmarks: Array, state: Array, focal_length: float) -> Array:
    places = np.empty((len(landmarks), 2), np.float32)
    library().place_landmarks(landmarks, len(landmarks), state, focal_length, places)
    return places


def transform_landmarks(landmarks: Array, state: Array) -> Array:
    points = np.empty((len(landmarks), 4))
    library().transform_landmarks(landmarks, len(landmarks), state, points)
    return points


def match_tracks(landmarks: Array, observations: Array, since: int) -> Array:
    matches = np.empty(len(observations), MATCH)
    sets = landmarks, len(landmarks), observations, len(observations)
    return matches[: library().match_tracks(*sets, since, matches)]


def find_consensus(landmarks: Array, observations: Array, matches: Array, state: Array) -> float:
    return float(library().find_consensus(*_matched(landmarks, observations, matches), state))


def refine_state(
    landmarks: Array, observations: Array, matches: Array, prior: Array, steps: int, state: Array
) -> None:
    library().refine_state(*_matched(landmarks, observations, matches), prior, steps, state)


def score_matches(landmarks: Array, observations: Array, matches: Array, expected: Array) -> None:
    library().score_matches(*_matched(landmarks, observations, matches), expected)


def update_landmarks(landmarks: Array, observations: Array, matches: Array, state: Array) -> None:
    library().update_landmarks(*_matched(landmarks, observations, matches), state)


def start_landmarks(landmarks: Array, observations: Array, matches: Array, state: Array) -> None:
    library().start_landmarks(*_matched(landmarks, observations, matches), state)


def weigh_votes(landmarks: Array, observations: Array, matches: Array) -> None:
    library().weigh_votes(*_matched(landmarks, observations, matches))


def score_neighbourhoods(observations: Array, matches: Array) -> Array:
    scores = np.empty(len(matches))
    _require_within(matches, _ANY_NUMBER, len(observations))
    library().score_neighbourhoods(observations, matches, len(matches), scores)
    return scores


def _matched(
    landmarks: Array, observations: Array, matches: Array
) -> tuple[Array, Array, Array, int]:
    _require_within(matches, len(landmarks), len(observations))
    return landmarks, observations, matches, len(matches)


def _require_within(matches: Array, landmarks: int, observations: int) -> None:
    if not library().are_within(matches, len(matches), landmarks, observations):
        raise IndexError("a match names a record beyond those that there are")
