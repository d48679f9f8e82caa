"""Calibrations that are lines of numbers: a matrix, `fx fy cx cy`, DSO's and COLMAP's."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from superpoint_core.errors import InputError
from superpoint_core.files import parse_numbers, read_rows, read_text
from superpoint_core.geometry.cameras import Camera
from superpoint_core.limits import MAX_SIDE
from superpoint_core.sources.calibration.cameras import require_known_lens
from superpoint_core.sources.calibration.kitti import read_kitti
from superpoint_core.sources.calibration.rig import Calibration
from superpoint_core.sources.colmap_models import text_cameras
from superpoint_core.sources.folders.times import Rows, without_header
from superpoint_core.sources.tables import load_table

SUFFIXES = (".txt", ".csv")
_DSO_COUNTS = {"pinhole": 5, "fov": 5, "radtan": 8, "equidistant": 8, "kannalabrandt": 8}


def read_plain_text(path: Path, kitti_camera: int) -> Calibration | None:
    """None if the lines are not of these kinds."""
    header, rows = without_header(read_rows(path))
    if not header and not rows:
        raise InputError(f"{path} is empty")
    if any(re.fullmatch(r"P(\d|_RECT_\d\d):?", fields[0].upper()) for _, fields in rows):
        return read_kitti(path, kitti_camera)
    if not rows or any(":" in word for word in (*header, *rows[0][1])):
        return None
    first = rows[0][1]
    if len(first) > 4 and first[0].isdecimal() and re.fullmatch(r"[A-Z_]+", first[1]):
        cameras = {camera for _, camera in text_cameras(path)}
        if len(cameras) > 1:
            raise InputError(f"{path} lists {len(cameras)} different cameras: keep the line of one")
        return Calibration(cameras.pop())
    is_dso = len(rows) > 1 and len(first) > 4 and len(rows[1][1]) == 2
    if not is_dso and named_columns(path):
        return None
    try:
        return Calibration(_dso(path, rows) if is_dso else _numbers(path, rows))
    except InputError as error:
        named = str(error).startswith(str(path))
        raise InputError(str(error) if named else f"{path}: {error}") from error


def named_columns(path: Path) -> dict[str, Any]:
    """The values under a header that has `fx`; empty for any other file."""
    text = read_text(path).lower()
    if path.suffix.lower() not in SUFFIXES or not re.search(r"\bfx\b(?![\"']?\s*:)", text):
        return {}
    try:
        table = load_table(path, "calibration")
    except InputError:  # `fx` was in a comment
        return {}
    if "fx" not in table.names:
        return {}
    if len(table.rows) > 1:
        raise InputError(f"{path} lists {len(table.rows)} cameras: keep the line of one")
    return dict(zip(table.names, table.rows[0][1], strict=True))


def _numbers(path: Path, rows: Rows) -> Camera:
    lines = [parse_numbers(path, line, fields, len(fields)) for line, fields in rows[:5]]
    lengths = [len(line) for line in lines]
    if lengths in ([3] * 3, [4] * 3, [4] * 4):
        return Camera.create((0, 0), np.array(lines)[:3, :3])
    if lengths == [9] and lines[0][6:] == [0, 0, 1]:
        return Camera.create((0, 0), lines[0])
    if lengths in ([4], [8], [9], [12]):
        fx, fy, cx, cy, *distortion = lines[0]
        if min(fx, fy, cx, cy) > 0 and max(fx / fy, fy / fx) > 1.25:
            raise InputError(f"fx {fx:g} and fy {fy:g} differ too much: the order is fx fy cx cy")
        return Camera.pinhole((0, 0), (fx, fy, cx, cy), "", distortion)
    raise InputError(
        "expected a camera matrix, or one line of `fx fy cx cy` and perhaps `k1 k2 p1 p2 k3`, "
        "with decimal points"
    )


def _dso(path: Path, rows: Rows) -> Camera:
    """The lens and the size of the raw images. Its other lines say how DSO rectifies them."""
    (line, fields), size = rows[0], parse_numbers(path, *rows[1], 2)
    if fields[0][0].isalpha():
        model, *fields = fields
    else:
        model = "radtan" if len(fields) == 8 else "pinhole"
    count = _DSO_COUNTS.get(model.lower(), len(fields))
    fx, fy, cx, cy, *distortion = parse_numbers(path, line, fields, count)
    require_known_lens("fov" if count == 5 and distortion[0] else model if count != 5 else "")
    width, height = (int(min(max(side, 0), MAX_SIDE)) for side in size)
    if cx < 1 and cy < 1:  # as shares of the image
        fx, fy, cx, cy = fx * width, fy * height, cx * width - 0.5, cy * height - 0.5
    lens = ("", []) if count == 5 else (model, distortion)
    return Camera.pinhole((width, height), (fx, fy, cx, cy), *lens)
