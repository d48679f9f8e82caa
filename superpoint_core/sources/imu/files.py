"""IMU samples in text tables: EuRoC's, TUM-VI's, and any whose header names its columns."""

from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.sources.imu.readings import ImuJoiner, Reading
from superpoint_core.sources.tables import load_table

_GYRO = (r"(w|g|omega)_?(rs_s_)?{}", r".*(gyr|ang)[a-z_]*{}")
_ACCELEROMETER = (r"(a|alpha)_?(rs_s_)?{}", r".*acc[a-z_]*{}")
_TO_RADIANS = dict.fromkeys(("deg/s", "°/s", "dps", "deg", "degs^-1"), np.pi / 180)
_TO_METRES = {"g": 9.80665, "mg": 9.80665e-3}


def read_imu_table(path: Path) -> list[Reading]:
    """Time, gyro and accelerometer, unless a header gives another order."""
    table = load_table(path, "IMU samples")
    gyro, accelerometer = table.columns("xyz", *_GYRO), table.columns("xyz", *_ACCELEROMETER)
    if not (gyro and accelerometer and table.names_a_time):
        if table.width != 7 or gyro not in ([], [1, 2, 3]) or accelerometer not in ([], [4, 5, 6]):
            raise InputError(
                f"{path}, line {table.rows[0][0]}: expected `time wx wy wz ax ay az` with decimal "
                f"points, or a header with those names, but found {table.width} columns"
            )
        gyro, accelerometer = [1, 2, 3], [4, 5, 6]
    turns, forces = table.numbers(gyro, _TO_RADIANS), table.numbers(accelerometer, _TO_METRES)
    return list(map(Reading, table.stamps(), _vectors(turns), _vectors(forces)))


def read_split_imu_tables(gyro: Path, accelerometer: Path) -> list[Reading]:
    """Each holds a time and three numbers."""
    events = []
    for path in (gyro, accelerometer):
        table = load_table(path, "IMU samples")
        if table.width != 4:
            raise InputError(f"{path}: expected a time and three numbers on each line")
        values = _vectors(table.numbers([1, 2, 3]))
        events += [(t, path == gyro, v) for t, v in zip(table.stamps(), values, strict=True)]
    joiner = ImuJoiner(("gyro", "accelerometer"))
    return [reading for event in sorted(events) for reading in joiner.add_half(*event)]


def _vectors(values: Array) -> list[tuple[float, float, float]]:
    return [(x, y, z) for x, y, z in values.tolist()]
