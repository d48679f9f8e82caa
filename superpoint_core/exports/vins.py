"""Few, long, well-spread tracks in the channel layouts of VINS-Mono and VINS-Fusion."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.pipeline import Result
from superpoint_core.settings import Settings

_EXACT_IN_FLOAT32 = 2**24
_ROOM_FOR_A_NEW_TRACK = 1.1  # at the bare distance, the next slight move would end it
_CHANNELS = {
    "mono": ("id", "u", "v", "velocity_x", "velocity_y"),
    # Fusion reads three ground-truth channels whenever there are more than five.
    "fusion": ("id", "camera", "u", "v", "velocity_x", "velocity_y", "true_x", "true_y", "true_z"),
}


class VinsSettings(Settings):
    vins_layout: Literal["none", "mono", "fusion"] = Field(
        "none", description="Also publish `vins_features` for VINS-Mono or VINS-Fusion."
    )
    vins_max_tracks: int = Field(150, ge=1, le=1000, description="Most tracks in `vins_features`.")
    vins_min_distance: float = Field(30.0, ge=0, description="Pixels between those tracks.")
    vins_rate: float = Field(0, ge=0, description="Most messages a second; 0 sends every frame.")


@dataclass(frozen=True)
class VinsCloud:
    points: Array  # (N, 2) undistorted x/z, y/z
    channels: dict[str, Array]


class VinsTracks:
    def __init__(self, settings: VinsSettings) -> None:
        self._settings = settings
        self._ids: dict[int, int] = {}  # our track id to the small one that VINS sees
        self._rays: dict[int, Array] = {}  # in the right camera, by the id that VINS sees
        self._next_id = 0
        self._due: int | None = None

    def update(self, result: Result) -> VinsCloud | None:
        """None where there is nothing to send: no calibration, or no track seen twice in a row."""
        features, matches, camera = result.features, result.matches, result.camera
        if camera is None or not len(matches):
            self._ids, self._rays = {}, {}
            return None
        rays = camera.normalise(matches.keypoints)
        earlier = camera.normalise(matches.previous_keypoints)
        chosen = self._choose(result, np.isfinite(rays + earlier).all(axis=1))
        points = matches.indices[chosen]
        self._ids = {track: self._id_of(track) for track in features.track_ids[points].tolist()}
        ids = np.array(list(self._ids.values()))
        seconds = (result.stamp - result.previous_stamp) / NANOSECONDS or np.inf
        velocities = (rays - earlier)[chosen] / seconds
        rows = np.c_[rays[chosen], ids, np.zeros(len(ids)), features.keypoints[points], velocities]
        if self._settings.vins_layout == "fusion":
            # Each id's left observation must come before its right one.
            rows = np.vstack([rows, self._right_rows(result, points, ids, seconds)])
        columns = dict(zip(_CHANNELS["fusion"], rows[:, 2:].T, strict=False))
        names = _CHANNELS[self._settings.vins_layout]
        channels = {
            name: columns.get(name, np.zeros(len(rows))).astype(np.float32) for name in names
        }
        return VinsCloud(rows[:, :2], channels) if len(rows) and self._is_due(result) else None

    def _is_due(self, result: Result) -> bool:
        if not self._settings.vins_rate or result.stamp == result.previous_stamp:
            return True
        period, stamp = round(NANOSECONDS / self._settings.vins_rate), result.stamp
        if self._due is None or abs(stamp - self._due) > period:  # the start, a gap or a jump
            self._due = stamp
        # The frame nearest to its time, so that jitter does not put one off.
        is_due = stamp + (stamp - result.previous_stamp) // 2 >= self._due
        self._due += period * is_due
        return is_due

    def _choose(self, result: Result, usable: Array) -> Array:
        """Indices into the matches: tracks already sent, then the oldest, kept apart."""
        features, matches = result.features, result.matches
        sent = np.isin(features.track_ids[matches.indices], list(self._ids))
        ages = features.track_ages[matches.indices].astype(np.int64)
        x, y = np.ascontiguousarray(matches.keypoints.T)
        needed = np.square(
            self._settings.vins_min_distance * np.where(sent, 1, _ROOM_FOR_A_NEW_TRACK)
        )
        free, chosen = usable.copy(), list[int]()
        for index in np.lexsort((matches.indices, -ages, ~sent)).tolist():
            if free[index] and len(chosen) < self._settings.vins_max_tracks:
                chosen.append(index)
                free &= np.square(x - x[index]) + np.square(y - y[index]) >= needed
        return np.array(chosen, np.intp)

    def _id_of(self, track: int) -> int:
        if track in self._ids:
            return self._ids[track]
        self._next_id += 1
        return (self._next_id - 1) % _EXACT_IN_FLOAT32

    def _right_rows(self, result: Result, points: Array, ids: Array, seconds: float) -> Array:
        features, earlier, self._rays = result.features, self._rays, {}
        if result.right_camera is None or not len(features.right_keypoints):
            return np.zeros((0, 8))
        seen = features.depth[points] > 0
        pixels, ids = features.right_keypoints[points[seen]], ids[seen]
        rays = result.right_camera.normalise(pixels)
        self._rays = dict(zip(ids.tolist(), rays, strict=True))
        before = np.array([earlier.get(key, ray) for key, ray in self._rays.items()]).reshape(-1, 2)
        return np.c_[rays, ids, np.ones(len(ids)), pixels, (rays - before) / seconds]
