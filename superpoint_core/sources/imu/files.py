"""IMU samples in EuRoC's and TUM-VI's tables."""

import re
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.files import parse_numbers, read_table_with_header
from superpoint_core.sources.folders.times import parse_stamps
from superpoint_core.sources.imu.readings import Reading

_COLUMNS = 7
_GYRO = re.compile(r"^(w|g|omega)[\W_]?(rs_s_)?[xyz]$|gyr|ang")
_ACCELEROMETER = re.compile(r"^(a|alpha)[\W_]?(rs_s_)?[xyz]$|acc")


def read_imu_table(path: Path) -> list[Reading]:
    """Time, gyro and accelerometer. A header may give the columns another order, and add some."""
    header, rows = read_table_with_header(path)
    if not rows:
        raise InputError(f"{path} holds no IMU samples")
    columns = _named_columns(header)
    width = len(header) if columns else _COLUMNS
    if not columns and len(rows[0][1]) != _COLUMNS:
        raise InputError(
            f"{path}, line {rows[0][0]}: expected a time, three angular velocities and three "
            f"accelerations with decimal points, but found {len(rows[0][1])} columns"
        )
    time, *others = columns or range(_COLUMNS)
    table = [parse_numbers(path, line, fields, width) for line, fields in rows]
    stamps = parse_stamps(path, [(line, fields[time]) for line, fields in rows])
    values = ([row[column] for column in others] for row in table)
    return [
        Reading(stamp, (wx, wy, wz), (ax, ay, az))
        for stamp, (wx, wy, wz, ax, ay, az) in zip(stamps, values, strict=True)
    ]


def _named_columns(header: list[str]) -> list[int]:
    """The time's, the gyro's and the accelerometer's, if the header names them all."""
    times = [i for i, name in enumerate(header) if re.search(r"time|stamp|^t$", name)]
    columns = times[:1]
    for sensor in (_GYRO, _ACCELEROMETER):
        for axis in "xyz":
            columns += [i for i, n in enumerate(header) if sensor.search(n) and n.endswith(axis)]
    return columns if times and len(columns) == _COLUMNS else []
