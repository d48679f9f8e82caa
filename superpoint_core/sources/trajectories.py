"""Trajectories: TUM format out, and ground truth in, as the data sets ship it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, Frame
from superpoint_core.geometry.poses import quaternion_of
from superpoint_core.sources.base import Source
from superpoint_core.sources.calibration.files import read_calibration, read_mounting
from superpoint_core.sources.folders.times import read_times
from superpoint_core.sources.pose_tables import (
    MATRIX_COLUMNS,
    UNTIMED_COLUMNS,
    matrices_in,
    names_poses,
    timed_poses,
    untimed_poses,
)
from superpoint_core.sources.tables import load_table
from superpoint_core.sources.transform_tree import interpolated

_MAX_TIME_OFFSET, _SAME_TIME = 0.02, 1e-4
# A step that is longer, in seconds or against the usual one, is a gap: the poses there are unknown.
_LONGEST_STEP, _USUAL_STEPS = 0.25, 1.5


@dataclass(frozen=True)
class Trajectory:
    seconds: Array
    poses: Array  # (N, 4, 4) camera to world
    frame: str = ""  # whose poses the recording holds, if it says
    of_camera: bool = False  # known to be of the optical frame, or moved there

    def at(self, stamp: int) -> Array | None:
        """Interpolated; beside a gap or an end, the nearest pose if that is within 20 ms."""
        time, (order, seconds, longest) = stamp / NANOSECONDS, self._in_order
        after = int(np.searchsorted(seconds, time))
        around = [index for index in (after - 1, after) if 0 <= index < len(seconds)]
        if not around:
            return None
        nearest = min(around, key=lambda index: abs(seconds[index] - time))
        offset, step = abs(seconds[nearest] - time), seconds[around[-1]] - seconds[around[0]]
        if offset > _SAME_TIME and 0 < step <= longest:
            start, end = self.poses[order[around]]
            return interpolated(start, end, (time - seconds[around[0]]) / step)
        return self.poses[order[nearest]] if offset <= _MAX_TIME_OFFSET else None

    @cached_property
    def _in_order(self) -> tuple[Array, Array, float]:
        order = np.argsort(self.seconds, kind="stable")
        seconds = np.asarray(self.seconds)[order]
        usual = float(np.median(np.diff(seconds))) if len(seconds) > 2 else 0.0
        return order, seconds, min(_USUAL_STEPS * usual, _LONGEST_STEP)


def read_trajectory(path: Path, source: Source | None = None) -> Trajectory:
    """From a file, or from what `path` names in the source, such as a bag's topic.

    The source also lends what a file lacks: times, or where the camera is on the body.
    """
    if source and source.own_poses and (own := source.own_poses(path)):
        return own
    table = load_table(path, "poses")
    in_matrices = table.width in MATRIX_COLUMNS and not names_poses(table)
    if in_matrices or (table.width == UNTIMED_COLUMNS and not table.names_a_time):
        poses = matrices_in(table) if in_matrices else untimed_poses(table)
        return one_for_each_frame(path, poses, _stamps_for(path, len(poses), source))
    stamps, poses, of_body = timed_poses(table)
    seconds = np.array(stamps) / NANOSECONDS
    if of_body and (mount := _camera_in_body(path, source)) is not None:
        return Trajectory(seconds, poses @ mount, "body", of_camera=True)
    return Trajectory(seconds, poses)


def one_for_each_frame(path: Path, poses: Array, stamps: Sequence[int]) -> Trajectory:
    if len(stamps) != len(poses):
        raise InputError(f"{path} has {len(poses)} poses and no times, for {len(stamps)} frames")
    return Trajectory(np.array(stamps) / NANOSECONDS, poses)


def _stamps_for(path: Path, count: int, source: Source | None) -> list[int]:
    stamps = list(source.stamps) if source else []
    if len(stamps) != count and path.with_name("times.txt").is_file():
        return read_times(path.with_name("times.txt"))[0]
    if source and not stamps:
        frames = (source.all_frames or source.frames)()
        return [frame.stamp for frame in frames if isinstance(frame, Frame)]
    return stamps


def _camera_in_body(path: Path, source: Source | None) -> Array | None:
    """EuRoC's files follow the body, or the marker that their own `sensor.yaml` places on it."""
    folder = path.resolve().parent
    mounting = source.body_from_camera if source else None
    if mounting is None and (beside := folder.parent / "cam0" / "sensor.yaml").is_file():
        mounting = read_calibration(beside).body_from_camera
    if mounting is None:
        if source:
            source.note(
                f"nothing says where the camera is on the body that {path} follows: "
                "give a --calibration with T_BS or T_cam_imu"
            )
        return None
    return np.linalg.pinv(read_mounting(folder / "sensor.yaml")) @ mounting


def tum_line(stamp: int, pose: Array) -> str:
    numbers = " ".join(f"{value:.9f}" for value in (*pose[:3, 3], *quaternion_of(pose)))
    return f"{stamp // NANOSECONDS}.{stamp % NANOSECONDS:09d} {numbers}\n"
