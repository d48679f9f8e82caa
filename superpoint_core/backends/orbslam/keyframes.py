"""Ties each frame to ORB-SLAM3's keyframes, which every correction moves along with it.

An IMU turns and scales ORB-SLAM3's world, so ours hangs on each map's oldest keyframe, its origin.
"""

from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import inverse, pose_from, rigid
from superpoint_core.slam.camera_estimate import Keyframe

_NAMES = count(1)  # of worlds and keyframes; ORB-SLAM3's own come again when it is started anew


def _pose_of(values: Array) -> Array:
    return pose_from(values[4:].astype(np.float64), values[:4].astype(np.float64))


def _scaled(pose: Array, scale: float) -> Array:
    return rigid(pose[:3, :3], pose[:3, 3] * scale)


class Record(NamedTuple):
    """A keyframe, as the hooks have it. The name 0 stands for none."""

    name: int
    origin: int  # 0 once it is culled, or its map has been cleared
    pose: Array  # in ORB-SLAM3's world; in its parent once it is culled
    scale: float = 1.0  # by which the map has grown since it was made, or until it was culled
    parent: int = 0  # once it is culled
    parent_scale: float = 1.0  # at that moment

    @classmethod
    def of(cls, stored: Any) -> "Record":
        name, origin, parent = (int(stored[key]) for key in ("name", "origin", "parent"))
        pose = _pose_of(stored["pose"])
        pose = inverse(_pose_of(stored["parent_pose"])) @ pose if parent else pose
        scale, parent_scale = float(stored["scale"]), float(stored["parent_scale"])
        return cls(name, origin, pose, scale, parent, parent_scale)


class Sighting(NamedTuple):
    """The keyframes as they were while a frame was tracked."""

    newest: Record
    reference: Record  # which ORB-SLAM3's own final trajectory hangs the frame on
    origin: Record
    became: int  # the frame's name as a keyframe, if it became one


class _Offset(NamedTuple):
    """A pose in a keyframe, which grows with the map."""

    keyframe: int
    scale: float
    pose: Array

    @classmethod
    def of(cls, pose: Array, keyframe: Record) -> "_Offset":
        return cls(keyframe.name, keyframe.scale, inverse(keyframe.pose) @ pose)

    def at(self, scale: float) -> Array:
        return _scaled(self.pose, scale / self.scale)


@dataclass(frozen=True, eq=False)
class World:
    name: int
    world_from_origin: Array

    def from_own(self, origin: Record) -> Array:
        return self.world_from_origin @ inverse(origin.pose)


class Keyframes:
    """Those of one running ORB-SLAM3."""

    def __init__(self) -> None:
        self.worlds: dict[int, World] = {}  # by their origins
        self._last: _Offset | None = None
        self._names: dict[int, int] = {}
        self._anchors: dict[int, _Offset] = {}  # by the names given out

    def step(self, pose: Array, sighting: Sighting) -> Array | None:
        """From the last pose, if both hang on the same keyframe. No correction is in it."""
        last, newest = self._last, sighting.newest
        now = _Offset.of(pose, newest)
        self._last = _Offset(sighting.became, 1.0, np.eye(4)) if sighting.became else now
        if last is None or not newest.name or last.keyframe != newest.name:
            return None
        return inverse(last.at(newest.scale)) @ now.pose

    def start_world(self, origin: Record, pose: Array, placed: Array, name: int | None) -> None:
        """In which the frame at `pose` is `placed`. With a `name`, an earlier world goes on."""
        world_from_origin = placed @ inverse(pose) @ origin.pose
        self.worlds[origin.name] = World(name or next(_NAMES), world_from_origin)

    def anchor(self, pose: Array, sighting: Sighting, may_be_rescaled: bool) -> Keyframe:
        """The runner keeps a frame's offset rigid, so one that may yet grow is its own keyframe."""
        reference = sighting.reference
        if may_be_rescaled:
            name = next(_NAMES)
        else:
            name, pose = self._names.setdefault(reference.name, next(_NAMES)), reference.pose
        self._anchors[name] = _Offset.of(pose, reference)
        return Keyframe(name, self.worlds[sighting.origin.name].from_own(sighting.origin) @ pose)

    def poses(self, records: list[Record], origins: list[int]) -> dict[int, Array]:
        """By the names given out, in these origins' worlds. `records` are all, in order."""
        worlds = {name: self.worlds[name].from_own(records[name - 1]) for name in origins}
        resolved, poses = _with_culled_placed(records), {}
        for name, anchor in list(self._anchors.items()):
            keyframe = resolved[anchor.keyframe]
            if not keyframe.origin:
                del self._anchors[name]
            elif keyframe.origin in worlds:
                poses[name] = worlds[keyframe.origin] @ keyframe.pose @ anchor.at(keyframe.scale)
        return poses


def _with_culled_placed(records: list[Record]) -> dict[int, Record]:
    """A culled keyframe moves with its parent, which may have been culled since."""
    placed = {record.name: record for record in records if not record.parent}
    for record in records:
        chain = []
        while record.name not in placed:
            chain.append(record)
            placed[record.name] = record  # in no map, should the chain come round to it
            record = records[record.parent - 1]
        for child in reversed(chain):
            parent = placed[child.parent]
            growth = parent.scale / child.parent_scale
            pose = parent.pose @ _scaled(child.pose, growth)
            placed[child.name] = Record(child.name, parent.origin, pose, child.scale * growth)
    return placed
