"""The poses so far, in `map`."""

from superpoint_core.arrays import Array

_MOST_POSES = 2000


class PathHistory:
    def __init__(self, is_whole: bool) -> None:
        """Unless it `is_whole`, its older poses are thinned to bound the memory."""
        self._is_whole = is_whole
        self.poses: list[tuple[int, Array]] = []

    def add(self, stamp: int, map_from_body: Array) -> None:
        if len(self.poses) >= _MOST_POSES and not self._is_whole:
            del self.poses[1 : _MOST_POSES // 2 : 2]
        self.poses.append((stamp, map_from_body))

    def move(self, new_from_old: Array) -> None:
        self.poses = [(stamp, new_from_old @ pose) for stamp, pose in self.poses]
