"""Finds where the camera and the wheels were at each frame, and waits for tf that comes late."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.errors import InputError
from superpoint_ros.slam.robot_layout import Layout
from superpoint_ros.slam.tf_buffer import NoTransformError, TransformBuffer


@dataclass(frozen=True, eq=False)
class Mounting:
    layout: Layout
    base_from_camera: Array
    base_from_top: Array
    wheels: Array | None = None  # another node's odom_from_base


class WaitingFrame(NamedTuple):
    message: Any
    stamp: int
    frame_id: str
    arrival: float


class WaitingFrames:
    """They keep their order, and each waits at most `patience` seconds from its own arrival."""

    def __init__(self, patience: float) -> None:
        self.frames = deque[WaitingFrame]()
        self._patience = self._pause = patience
        self._has_begun, self._paused_until = False, 0.0

    def release(
        self, tree: TransformBuffer, layout_of: Callable[[str], Layout], now: float
    ) -> Iterator[tuple[WaitingFrame, Mounting | InputError]]:
        while self.frames:
            frame = self.frames[0]
            may_wait = now < frame.arrival + self._patience
            found: Mounting | InputError | None
            try:
                found = self._mounting(tree, layout_of(frame.frame_id), frame.stamp, may_wait, now)
            except InputError as error:
                found = None if may_wait and not _has_stopped(error) else error
            if found is None:
                return
            self._has_begun = True
            yield self.frames.popleft(), found

    def _mounting(
        self, tree: TransformBuffer, layout: Layout, stamp: int, may_wait: bool, now: float
    ) -> Mounting | None:
        if may_wait and not self._has_begun and not layout.is_whole and tree.version:
            return None  # the joint that carries the camera may be just behind the first image
        if layout.camera is None:
            return Mounting(layout, BODY_FROM_OPTICAL, np.eye(4))
        camera, top = (
            _lookup(tree, layout.base, frame, stamp, may_wait)
            for frame in (layout.camera, layout.top)
        )
        if layout.wheels is None or not tree.moves(layout.top):
            return Mounting(layout, camera, top)
        try:
            wheels = tree.lookup(layout.wheels, layout.base, stamp)
        except NoTransformError as error:
            if now >= self._paused_until and not _has_stopped(error):
                if may_wait:
                    return None
                # A filter that fuses our odometry may be waiting for this very frame.
                self._pause *= 4
                self._paused_until = now + self._pause
            return Mounting(layout, camera, top)
        if now >= self._paused_until:
            self._pause = self._patience
        return Mounting(layout, camera, top, wheels)


def _has_stopped(error: InputError) -> bool:
    """Or it begins later, or has another clock: no wait will bring it."""
    return isinstance(error, NoTransformError) and not error.is_on_its_way


def _lookup(tree: TransformBuffer, base: str, frame: str, stamp: int, may_wait: bool) -> Array:
    try:
        return tree.lookup(base, frame, stamp)
    except NoTransformError as error:
        if may_wait and error.is_on_its_way:
            raise
    return tree.lookup(base, frame, stamp, may_rest=True)  # some publish a joint only as it moves
