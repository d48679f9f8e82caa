"""KITTI's `calib.txt`, and the `calib_cam_to_cam.txt` of its raw recordings."""

from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import parse_numbers, read_rows
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size
from superpoint_core.geometry.poses import rigid
from superpoint_core.sources.calibration.rig import Calibration, stereo_calibration


class _Lines:
    def __init__(self, path: Path) -> None:
        self._path = path
        rows = read_rows(path)
        self._rows = {fields[0].rstrip(":").upper(): (line, fields[1:]) for line, fields in rows}

    def numbers(self, name: str, count: int) -> Array | None:
        row = self._rows.get(name)
        return np.array(parse_numbers(self._path, *row, count)) if row else None

    def size(self, name: str) -> Size:
        sides = self.numbers(name, 2)
        return (0, 0) if sides is None else (int(sides[0]), int(sides[1]))

    def rectified(self, index: int) -> Camera | None:
        for name in (f"P{index}", f"P_RECT_0{index}"):
            if (p := self.numbers(name, 12)) is not None:
                return self._camera(
                    name, self.size(f"S_RECT_0{index}"), p.reshape(3, 4)[:, :3], p=p
                )
        return None

    def raw(self, index: int) -> Camera | None:
        k, d = self.numbers(f"K_0{index}", 9), self.numbers(f"D_0{index}", 5)
        if k is None or d is None:
            return None
        return self._camera(f"K_0{index}", self.size(f"S_0{index}"), k, d=d)

    def from_reference(self, index: int) -> Array | None:
        turn, shift = self.numbers(f"R_0{index}", 9), self.numbers(f"T_0{index}", 3)
        return None if turn is None or shift is None else rigid(turn, shift)

    def _camera(self, name: str, size: Size, k: Array, **rest: Array) -> Camera:
        try:
            return Camera.create(size, k, "", **rest)
        except InputError as error:
            raise InputError(f"{self._path}, line {self._rows[name][0]}: {error}") from error


def read_kitti(path: Path, first: int) -> Calibration:
    """Cameras `first` and `first + 1`: 0 for the grey pair, 2 for the colour one."""
    lines = _Lines(path)
    left, unrectified = lines.rectified(first), None
    if left is None:
        raise InputError(f"{path} is not KITTI's calibration: no line starts with P{first}:")
    if raw_left := lines.raw(first):
        unrectified, raw_right = Calibration(raw_left), lines.raw(first + 1)
        start, end = lines.from_reference(first), lines.from_reference(first + 1)
        if raw_right and start is not None and end is not None:
            unrectified = stereo_calibration(raw_left, raw_right, end @ np.linalg.pinv(start))
    return Calibration(left, lines.rectified(first + 1), unrectified=unrectified)
