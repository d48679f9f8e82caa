"""Poses in text tables: TUM's, EuRoC's, KITTI's, and any whose header names its columns."""

import re
from collections.abc import Sequence

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.geometry.poses import pose_from
from superpoint_core.sources.tables import Table

_TUM_COLUMNS, _EUROC_COLUMNS = 8, 17
MATRIX_COLUMNS, UNTIMED_COLUMNS = (12, 16), 7
_POSITION = (r"(.*_)?(pos(ition)?|trans(lation)?|p|t)_?(rs_r_)?{}", r"(gt_|pose_)?{}")
_QUATERNION = (r"(.*_)?(ori(entation)?|rot(ation)?|quat(ernion)?|q)_?(rs_)?{}", r"[or]_?{}")
_OF_TARTANAIR = re.compile(r"pose_(left|right|[lr]cam_\w+)")
_NED_FROM_OPTICAL = np.eye(4)[[2, 0, 1, 3]]
_TO_METRES = {"mm": 1e-3, "cm": 1e-2, "km": 1e3, "in": 0.0254, "ft": 0.3048}


def names_poses(table: Table) -> bool:
    return bool(table.columns("xyzw", *_QUATERNION) and table.columns("xyz", *_POSITION))


def timed_poses(table: Table) -> tuple[list[int], Array, bool]:
    """Stamps, poses, and whether the table is in EuRoC's style, whose poses are the body's."""
    position, quaternion = table.columns("xyz", *_POSITION), table.columns("xyzw", *_QUATERNION)
    named = position and quaternion and table.names_a_time
    if not named and table.width not in (_TUM_COLUMNS, _EUROC_COLUMNS):
        raise InputError(
            f"{table.path}, line {table.rows[0][0]}: expected `time x y z qx qy qz qw` with "
            "decimal points, a header with those names, EuRoC's CSV, or KITTI's 12 numbers, "
            f"but found {table.width} columns"
        )
    stamps = table.stamps()
    in_nanoseconds = table.rows[-1][1][0] == str(stamps[-1]) and stamps[-1] > 1000
    like_euroc = table.width == _EUROC_COLUMNS or (in_nanoseconds and table.has_commas)
    if not named:
        w_first = table.names[4] == "w" if "w" in table.names else like_euroc
        position, quaternion = position or [1, 2, 3], quaternion or _quaternion_from(4, w_first)
        if sorted([*position, *quaternion]) != list(range(1, 8)):
            raise InputError(
                f"{table.path}: the header ({' '.join(table.names)[:80]}) is only partly "
                "understood; name the columns time, x, y, z, qx, qy, qz and qw"
            )
    return stamps, poses_in(table, position, quaternion), like_euroc and quaternion == [5, 6, 7, 4]


def _quaternion_from(first: int, w_first: bool) -> list[int]:
    return [first + offset for offset in ((1, 2, 3, 0) if w_first else (0, 1, 2, 3))]


def poses_in(table: Table, position: Sequence[int], quaternion: Sequence[int]) -> Array:
    positions, quaternions = table.numbers(position, _TO_METRES), table.numbers(quaternion)
    with np.errstate(over="ignore"):
        wrong = np.flatnonzero(np.abs(np.linalg.norm(quaternions, axis=1) - 1) > 0.01)
    if len(wrong):
        raise InputError(
            f"{table.path}, line {table.rows[wrong[0]][0]}: expected `time x y z qx qy qz qw` "
            "with unit quaternions"
        )
    return np.array([pose_from(*pose) for pose in zip(positions, quaternions, strict=True)])


def untimed_poses(table: Table) -> Array:
    """Position and quaternion. TartanAir's files, known by their names, have x forward, z down."""
    position, quaternion = table.columns("xyz", *_POSITION), table.columns("xyzw", *_QUATERNION)
    if table.names and not (position and quaternion):
        raise InputError(f"{table.path}: name the columns time, x, y, z, qx, qy, qz and qw")
    poses = poses_in(table, position or [0, 1, 2], quaternion or [3, 4, 5, 6])
    return poses @ _NED_FROM_OPTICAL if _OF_TARTANAIR.fullmatch(table.path.stem) else poses


def matrices_in(table: Table) -> Array:
    """One on each line, row by row."""
    poses = np.tile(np.eye(4), (len(table.rows), 1, 1))
    poses[:, :3] = table.numbers(range(12)).reshape(-1, 3, 4)
    if not are_rigid(poses):
        raise InputError(
            f"{table.path}: expected each line to hold a rotation and a position, row by row"
        )
    return poses


def are_rigid(poses: Array) -> bool:
    turns = poses[..., :3, :3]
    with np.errstate(all="ignore"):
        return bool(np.allclose(turns @ turns.swapaxes(-1, -2), np.eye(3), atol=0.01))
