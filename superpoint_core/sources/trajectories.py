"""Trajectories: TUM format out, and ground truth in, as the data sets ship it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import parse_numbers, read_rows, read_text
from superpoint_core.frame import NANOSECONDS, Frame
from superpoint_core.geometry.poses import pose_from, quaternion_of
from superpoint_core.sources.base import Source
from superpoint_core.sources.calibration.files import read_calibration, read_mounting
from superpoint_core.sources.folders.times import Rows, parse_stamps, read_times, without_header

_MAX_TIME_OFFSET = 0.02
_TUM_COLUMNS, _EUROC_COLUMNS, _MATRIX_COLUMNS = 8, 17, (12, 16)


@dataclass(frozen=True)
class Trajectory:
    seconds: Array
    poses: Array  # (N, 4, 4) camera to world

    def at(self, stamp: int) -> Array | None:
        gaps = np.abs(self.seconds - stamp / NANOSECONDS)
        return self.poses[gaps.argmin()] if gaps.min() <= _MAX_TIME_OFFSET else None


def read_trajectory(path: Path, source: Source | None = None) -> Trajectory:
    """The `source` lends what the file lacks: times, or where the camera is on the body."""
    header, rows = without_header(read_rows(path))
    if not rows:
        raise InputError(f"{path} holds no poses")
    columns = len(rows[0][1])
    if columns not in (_TUM_COLUMNS, _EUROC_COLUMNS, *_MATRIX_COLUMNS):
        raise InputError(
            f"{path}, line {rows[0][0]}: expected `time x y z qx qy qz qw` with decimal points, "
            f"EuRoC's CSV, or KITTI's 12 numbers, but found {columns} columns"
        )
    table = np.array([parse_numbers(path, line, fields, columns) for line, fields in rows])
    if columns in _MATRIX_COLUMNS:
        return _untimed(path, table, source)
    stamps = parse_stamps(path, [(line, fields[0]) for line, fields in rows])
    if not header:  # the last comment before the poses
        comment = read_text(path).split("\n")[max(rows[0][0] - 2, 0)]
        header = re.split(r"[\s,;]+", comment)
    in_nanoseconds = abs(table[-1, 0] - stamps[-1]) < 1000 < stamps[-1]
    like_euroc = columns == _EUROC_COLUMNS or (in_nanoseconds and _has_commas(path, rows))
    w_first = _is_w_first(header, like_euroc)
    quaternions = table[:, [5, 6, 7, 4]] if w_first else table[:, 4:8]
    if np.abs(np.linalg.norm(quaternions, axis=1) - 1).max() > 0.01:
        raise InputError(f"{path}: expected `time x y z qx qy qz qw` with unit quaternions")
    poses = np.array([pose_from(*pose) for pose in zip(table[:, 1:4], quaternions, strict=True)])
    if like_euroc and w_first:
        poses = poses @ _camera_in_body(path, source)
    return Trajectory(np.array(stamps) / NANOSECONDS, poses)


def _has_commas(path: Path, rows: Rows) -> bool:
    return bool(re.search("[,;]", read_text(path).split("\n")[rows[0][0] - 1]))


def _is_w_first(header: list[str], otherwise: bool) -> bool:
    parts = [
        found[1] for word in header if (found := re.search(r"\bq[\w.]*?([wxyz])\b", word.lower()))
    ]
    return parts[0] == "w" if len(parts) == 4 else otherwise


def _camera_in_body(path: Path, source: Source | None) -> Array:
    """EuRoC's files follow the body, or the marker that their own `sensor.yaml` places on it."""
    folder = path.resolve().parent
    mounting = source.body_from_camera if source else None
    if mounting is None and (beside := folder.parent / "cam0" / "sensor.yaml").is_file():
        mounting = read_calibration(beside).body_from_camera
    if mounting is None:
        if source:
            source.notes.append(
                f"nothing says where the camera is on the body that {path} follows, so they are "
                "taken as one: give a --calibration with T_BS or T_cam_imu"
            )
        return np.eye(4)
    return np.linalg.pinv(read_mounting(folder / "sensor.yaml")) @ mounting


def _untimed(path: Path, table: Array, source: Source | None) -> Trajectory:
    """One matrix for each frame."""
    poses = np.tile(np.eye(4), (len(table), 1, 1))
    poses[:, :3] = table[:, :12].reshape(-1, 3, 4)
    turns = poses[:, :3, :3]
    if not np.allclose(turns @ turns.transpose(0, 2, 1), np.eye(3), atol=0.01):
        raise InputError(
            f"{path}: expected each line to hold a rotation and a position, row by row"
        )
    stamps = list(source.stamps) if source else []
    if len(stamps) != len(poses) and path.with_name("times.txt").is_file():
        stamps = read_times(path.with_name("times.txt"))[0]
    elif source and not stamps:
        stamps = [frame.stamp for frame in source.frames() if isinstance(frame, Frame)]
    if len(stamps) != len(poses):
        raise InputError(f"{path} has {len(poses)} poses and no times, for {len(stamps)} frames")
    return Trajectory(np.array(stamps) / NANOSECONDS, poses)


def tum_line(stamp: int, pose: Array) -> str:
    numbers = " ".join(f"{value:.9f}" for value in (*pose[:3, 3], *quaternion_of(pose)))
    return f"{stamp // NANOSECONDS}.{stamp % NANOSECONDS:09d} {numbers}\n"
