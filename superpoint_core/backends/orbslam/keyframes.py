"""Ties each frame to ORB-SLAM3's newest keyframe, which every correction moves along with it."""

from itertools import count

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import inverse
from superpoint_core.slam.camera_estimate import Keyframe

# ORB-SLAM3 knows a keyframe by its address, which may come again once it is started anew.
_NAMES = count()


class Keyframes:
    def __init__(self) -> None:
        self._last: tuple[int, Array] | None = None  # a keyframe, and the last pose in it
        self._names: dict[int, int] = {}
        # Each one's predecessor and its pose there, which stand in for it once it is culled.
        self._links: dict[int, tuple[int, Array]] = {}

    @property
    def addresses(self) -> list[int]:
        return list(self._names)

    def add(
        self, world_from_camera: Array, reference: Keyframe | None, newest: int
    ) -> tuple[Keyframe, Array | None]:
        """The frame's keyframe, and the step from the last pose if both hang on the same one.

        `reference` was the newest as the frame was tracked. If it is no longer, the frame is.
        """
        world_from_keyframe, step = world_from_camera, None
        if reference:
            relative = inverse(reference.world_from_keyframe) @ world_from_camera
            if self._last and self._last[0] == reference.name:
                step = inverse(self._last[1]) @ relative
            if reference.name == newest:
                world_from_keyframe = reference.world_from_keyframe
            else:
                self._links[newest] = reference.name, relative
        if newest not in self._names:
            self._names[newest] = next(_NAMES)
        self._last = newest, inverse(world_from_keyframe) @ world_from_camera
        return Keyframe(self._names[newest], world_from_keyframe), step

    def named(self, alive: dict[int, Array], culled: set[int]) -> dict[int, Array]:
        """From poses by address to poses by name, with those of culled keyframes filled in."""
        poses = dict(alive)
        for address, (before, relative) in self._links.items():
            if address in culled and before in poses:
                poses[address] = poses[before] @ relative
        return {self._names[address]: pose for address, pose in poses.items()}
