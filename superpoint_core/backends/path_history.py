"""The poses so far, in `map`, which a back-end's corrections may move."""

from collections.abc import Callable
from dataclasses import dataclass

from superpoint_core.arrays import Array

_MOST_POSES = 2000


@dataclass(eq=False, slots=True)
class PastPose:
    stamp: int
    map_from_body: Array
    keyframe: tuple[int, Array] | None  # its name, and keyframe_from_body


class PathHistory:
    def __init__(self, is_whole: bool) -> None:
        """Unless it `is_whole`, its older poses are thinned to bound the memory."""
        self._is_whole = is_whole
        self.poses: list[PastPose] = []

    def add(self, pose: PastPose) -> None:
        if len(self.poses) >= _MOST_POSES and not self._is_whole:
            del self.poses[1 : _MOST_POSES // 2 : 2]
        self.poses.append(pose)

    def move(self, new_from_old: Array) -> None:
        for pose in self.poses:
            pose.map_from_body = new_from_old @ pose.map_from_body

    def correct(self, keyframes: dict[int, Array], to_map: Callable[[Array], Array]) -> None:
        """`keyframes` are poses in the back-end's world, and `to_map` takes a pose from there."""
        for pose in self.poses:
            if pose.keyframe and pose.keyframe[0] in keyframes:
                name, keyframe_from_body = pose.keyframe
                pose.map_from_body = to_map(keyframes[name] @ keyframe_from_body)
