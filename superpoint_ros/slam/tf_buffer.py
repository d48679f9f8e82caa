"""The tf tree and its recent past. tf2_ros has no wheel, and this needs no ROS."""

from array import array
from bisect import bisect_left
from collections.abc import Iterator
from math import hypot, isfinite
from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.poses import inverse, pose_from

MOST_SAMPLES, MOST_LINKS = 8192, 4096
_UNIT_TOLERANCE = 0.005  # of a quaternion's length; tf2 allows twice that of its square
_WIDTH = 7


class Link(NamedTuple):
    stamp: int
    parent: str
    child: str
    values: tuple[float, ...]  # the translation, and then the quaternion's x, y, z and w


class NoTransformError(InputError):
    """A moving link is not known at a stamp."""

    def __init__(self, parent: str, child: str, lag: int) -> None:
        self.is_on_its_way = 0 < lag <= NANOSECONDS  # or it has stopped, or has another clock
        seconds = f"{abs(lag) / NANOSECONDS:.2f} s"
        when = f"ends {seconds} before" if lag > 0 else f"begins {seconds} after"
        super().__init__(
            f"tf's {parent} -> {child} {when} the image's stamp: "
            "check its publisher, and that it shares the camera's clock"
        )


class _History:
    def __init__(self, parent: str, is_static: bool) -> None:
        self.parent, self.is_static = parent, is_static
        self.stamps, self._values = array("q"), array("d")

    def add(self, link: Link) -> None:
        if self.stamps and link.stamp <= self.stamps[-1]:  # time went back
            kept = bisect_left(self.stamps, link.stamp)
            del self.stamps[kept:], self._values[kept * _WIDTH :]
        elif len(self.stamps) == MOST_SAMPLES:
            del self.stamps[: MOST_SAMPLES // 8], self._values[: MOST_SAMPLES // 8 * _WIDTH]
        self.stamps.append(link.stamp)
        self._values.extend(link.values)

    def at(self, stamp: int, child: str, may_rest: bool) -> Array:
        """As in tf2, the translation is interpolated along a line and the rotation along an arc."""
        last = len(self.stamps) - 1
        after = 0 if self.is_static else bisect_left(self.stamps, stamp)
        if self.is_static or (after <= last and self.stamps[after] == stamp):
            values = self._sample(after)
        elif 0 < after <= last:
            start, end = self.stamps[after - 1 : after + 1]
            share = (stamp - start) / (end - start)
            values = _interpolated(self._sample(after - 1), self._sample(after), share)
        else:
            nearest, next_nearest = (0, 1) if after == 0 else (last, last - 1)
            values = self._sample(nearest)
            if not (may_rest and last and np.array_equal(values, self._sample(next_nearest))):
                raise NoTransformError(self.parent, child, stamp - self.stamps[nearest])
        return pose_from(values[:3], values[3:])

    def _sample(self, index: int) -> Array:
        return np.array(self._values[index * _WIDTH : (index + 1) * _WIDTH])


def _interpolated(start: Array, end: Array, share: float) -> Array:
    first, second = (each[3:] / np.linalg.norm(each[3:]) for each in (start, end))
    cosine = first @ second
    half_turns = np.arccos(min(abs(cosine), 1)) / np.pi
    weights = [part * np.sinc(part * half_turns) for part in (1 - share, share)]
    rotation = weights[0] * first + np.copysign(weights[1], cosine) * second
    return np.concatenate([start[:3] + share * (end[:3] - start[:3]), rotation])


class TransformBuffer:
    def __init__(self) -> None:
        self._links: dict[str, _History] = {}  # by child; the one heard last is at the end
        self.version = 0  # changes with the tree's shape and its static links

    def add(self, link: Link, is_static: bool = False) -> None:
        """Refuses what tf2 refuses. As there, a link replaces its child's earlier one."""
        _, parent, child, values = link
        if not parent or not child or parent == child:
            raise InputError(f"tf's {parent!r} -> {child!r} is ignored: it needs two frames")
        if not (isfinite(sum(values)) and abs(hypot(*values[3:]) - 1) < _UNIT_TOLERANCE):
            raise InputError(
                f"tf's {parent} -> {child} is ignored: it is not finite, or its quaternion's "
                "length is not 1"
            )
        history = self._links.pop(child, None)
        if is_static or history is None or history.is_static or history.parent != parent:
            history = _History(parent, is_static)
            self.version += 1
        history.add(link)
        if len(self._links) == MOST_LINKS:  # a detector may make up frames without end
            moving = (name for name, each in self._links.items() if not each.is_static)
            del self._links[next(moving, next(iter(self._links)))]
        self._links[child] = history

    def __contains__(self, frame: str) -> bool:
        return frame in self._links or any(each.parent == frame for each in self._links.values())

    def links(self) -> Iterator[tuple[str, str]]:
        return ((history.parent, child) for child, history in self._links.items())

    def parent_of(self, frame: str) -> str | None:
        return self._links[frame].parent if frame in self._links else None

    def moves(self, frame: str) -> bool:
        """Whether the link to its parent is on /tf rather than /tf_static."""
        return frame in self._links and not self._links[frame].is_static

    def newest_stamp(self, frame: str) -> int:
        return self._links[frame].stamps[-1]

    def chain(self, frame: str) -> list[str]:
        """The frame and its ancestors, up to the root."""
        frames = [frame]
        while (parent := self.parent_of(frames[-1])) is not None:
            if parent in frames:
                loop = [parent, *reversed(frames[frames.index(parent) :])]
                raise InputError(f"tf has a loop: {' -> '.join(loop)}")
            frames.append(parent)
        return frames

    def lookup(self, target: str, source: str, stamp: int, may_rest: bool = False) -> Array:
        """target_from_source. With `may_rest`, a link that stood still is taken to stay so."""
        chains = self.chain(target), self.chain(source)
        shared = next((frame for frame in chains[0] if frame in chains[1]), None)
        if shared is None:
            raise InputError(f"tf does not join {source!r} to {target!r}")
        poses = [np.eye(4), np.eye(4)]
        for side, chain in enumerate(chains):
            for frame in chain[: chain.index(shared)]:
                poses[side] = self._links[frame].at(stamp, frame, may_rest) @ poses[side]
        return inverse(poses[0]) @ poses[1]
