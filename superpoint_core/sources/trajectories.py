"""Trajectories: TUM format in and out, and KITTI's and EuRoC's ground truth in."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import parse_numbers, read_rows, read_table
from superpoint_core.frame import NANOSECONDS
from superpoint_core.sources.calibration_files import read_body_from_camera

_MAX_TIME_OFFSET = 0.02
_KITTI_COLUMNS, _EUROC_COLUMNS = 12, 17


@dataclass(frozen=True)
class Trajectory:
    seconds: Array
    poses: Array  # (N, 4, 4) camera to world

    def at(self, stamp: int) -> Array | None:
        gaps = np.abs(self.seconds - stamp / NANOSECONDS)
        return self.poses[gaps.argmin()] if gaps.min() <= _MAX_TIME_OFFSET else None


def read_trajectory(path: Path) -> Trajectory:
    rows = read_rows(path)
    if not rows:
        raise InputError(f"{path} holds no poses")
    columns = len(rows[0][1]) if len(rows[0][1]) in (_KITTI_COLUMNS, _EUROC_COLUMNS) else 8
    table = np.array([parse_numbers(path, line, fields, columns) for line, fields in rows])
    poses = np.tile(np.eye(4), (len(table), 1, 1))
    if columns == _KITTI_COLUMNS:
        poses[:, :3] = table.reshape(-1, 3, 4)
        seconds = read_table(path.with_name("times.txt"), 1)[:, 0]
        if len(seconds) != len(poses):
            raise InputError(f"{path} has {len(poses)} poses for {len(seconds)} times")
        return Trajectory(seconds, poses)
    quaternions = table[:, [5, 6, 7, 4]] if columns == _EUROC_COLUMNS else table[:, 4:]
    if np.abs(np.linalg.norm(quaternions, axis=1) - 1).max() > 0.01:
        raise InputError(f"{path}: expected `time x y z qx qy qz qw` with unit quaternions")
    poses[:, :3, 3] = table[:, 1:4]
    poses[:, :3, :3] = [_rotation(quaternion) for quaternion in quaternions]
    if columns != _EUROC_COLUMNS:
        return Trajectory(table[:, 0], poses)
    mounting = read_body_from_camera(path.parent.with_name("cam0") / "sensor.yaml")
    return Trajectory(table[:, 0] / NANOSECONDS, poses if mounting is None else poses @ mounting)


def tum_line(stamp: int, pose: Array) -> str:
    vector = cv2.Rodrigues(pose[:3, :3])[0].ravel()
    angle = np.linalg.norm(vector)
    quaternion = [*(vector * np.sinc(angle / (2 * np.pi)) / 2), np.cos(angle / 2)]
    numbers = " ".join(f"{value:.9f}" for value in (*pose[:3, 3], *quaternion))
    return f"{stamp // NANOSECONDS}.{stamp % NANOSECONDS:09d} {numbers}\n"


def _rotation(quaternion: Array) -> Array:
    axis, length = quaternion[:3], np.linalg.norm(quaternion[:3])
    return cv2.Rodrigues(axis * 2 * np.arctan2(length, quaternion[3]) / max(length, 1e-12))[0]
