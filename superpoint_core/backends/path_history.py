"""The poses so far, in `map`, which a back-end's corrections may move."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import inverse, translation_by

_MOST_POSES = 2000


@dataclass(eq=False, slots=True)
class PastPose:
    stamp: int
    map_from_body: Array
    keyframe: tuple[int, Array] | None  # its name, and keyframe_from_body
    stretch: int = 0  # of the path; those of one stretch are levelled together
    is_reckoned: bool = False  # by the IMU alone


class PathHistory:
    def __init__(self, is_whole: bool) -> None:
        """Unless it `is_whole`, its older poses are thinned to bound the memory."""
        self._is_whole = is_whole
        self.poses: list[PastPose] = []

    def add(self, pose: PastPose) -> None:
        if len(self.poses) >= _MOST_POSES and not self._is_whole:
            del self.poses[1 : _MOST_POSES // 2 : 2]
        if pose.is_reckoned and self.poses and (last := self.poses[-1]).keyframe:
            step = inverse(last.map_from_body) @ pose.map_from_body
            pose.keyframe = last.keyframe[0], last.keyframe[1] @ step
        self.poses.append(pose)

    def move(self, new_from_old: Array, first_stretch: int = 0) -> None:
        for pose in takewhile(lambda pose: pose.stretch >= first_stretch, reversed(self.poses)):
            pose.map_from_body = new_from_old @ pose.map_from_body

    def close_gap(self, shift: Array) -> None:
        """The pose that comes next lies at `shift` from where the IMU had carried the last ones.

        Such an error grows about with the square of the time.
        """
        reckoned = list(takewhile(lambda pose: pose.is_reckoned, reversed(self.poses)))
        for count, pose in enumerate(reversed(reckoned), 1):
            share = (count / (len(reckoned) + 1)) ** 2
            move = translation_by(share * shift @ pose.map_from_body[:3, :3])
            pose.map_from_body, pose.is_reckoned = pose.map_from_body @ move, False
            if pose.keyframe:
                pose.keyframe = pose.keyframe[0], pose.keyframe[1] @ move

    def correct(self, keyframes: dict[int, Array], to_map: Callable[[Array], Array]) -> None:
        """`keyframes` are poses in the back-end's world, and `to_map` takes a pose from there."""
        for pose in self.poses:
            if pose.keyframe and pose.keyframe[0] in keyframes:
                name, keyframe_from_body = pose.keyframe
                pose.map_from_body = to_map(keyframes[name] @ keyframe_from_body)
