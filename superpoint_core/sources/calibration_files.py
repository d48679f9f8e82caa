"""Calibration files: ROS's YAML, EuRoC's sensor.yaml and KITTI's calib.txt."""

from pathlib import Path
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import parse_numbers, read_rows
from superpoint_core.geometry.cameras import Camera, stereo_cameras
from superpoint_core.settings import read_yaml


def read_cameras(left: Path, right: Path | None = None) -> tuple[Camera, Camera | None]:
    if left.suffix.lower() == ".txt":
        return read_kitti_cameras(left)
    camera, pose = _read_yaml_camera(left)
    if right is None:
        return camera, None
    right_camera, right_pose = _read_yaml_camera(right)
    if pose is None or right_pose is None:
        return camera, right_camera
    return stereo_cameras(camera, right_camera, np.linalg.pinv(right_pose) @ pose)


def read_kitti_cameras(path: Path, first: int = 0) -> tuple[Camera, Camera | None]:
    """Cameras `first` and `first + 1`: 0 for the grey pair, 2 for the colour one."""
    rows = {fields[0].rstrip(":").upper(): (line, fields[1:]) for line, fields in read_rows(path)}
    cameras = []
    for index in (first, first + 1):
        if row := rows.get(f"P{index}") or rows.get(f"P_RECT_0{index}"):
            p = np.reshape(parse_numbers(path, *row, 12), (3, 4))
            try:
                cameras.append(Camera.create((0, 0), p[:, :3], p=p))
            except InputError as error:
                raise InputError(f"{path}, line {row[0]}: {error}") from error
        elif index == first:
            raise InputError(f"{path} has no line that starts with P{first}:")
    return cameras[0], cameras[1] if len(cameras) > 1 else None


def read_body_from_camera(path: Path) -> Array | None:
    return _read_yaml_camera(path)[1]


def _read_yaml_camera(path: Path) -> tuple[Camera, Array | None]:
    """The camera, and its 4x4 pose on the robot if the file gives one."""
    values = read_yaml(path)
    model = str(values.get("distortion_model") or "").strip()
    try:
        distortion = _numbers(values, "distortion_coefficients")
        if "camera_matrix" in values:
            size = (int(values.get("image_width", 0)), int(values.get("image_height", 0)))
            k, r, p = (
                _numbers(values, f"{n}_matrix") for n in ("camera", "rectification", "projection")
            )
            return Camera.create(size, k, model, distortion, r, p), None
        if "intrinsics" in values:
            width, height = map(int, _numbers(values, "resolution", 2) or (0, 0))
            camera = Camera.pinhole(
                (width, height), _numbers(values, "intrinsics", 4), model, distortion
            )
            pose = _numbers(values, "T_BS", 16)
            return camera, np.reshape(pose, (4, 4)) if pose else None
        if "fx_fy_cx_cy" in values:
            intrinsics = _numbers(values, "fx_fy_cx_cy", 4)
            return Camera.pinhole((0, 0), intrinsics, d=_numbers(values, "dist")), None
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
    raise InputError(f"{path} is not a calibration: it has neither camera_matrix nor intrinsics")


def _numbers(values: dict[str, Any], key: str, count: int = 0) -> list[float]:
    if key not in values:
        return []
    entry = values[key]
    try:
        if isinstance(entry, dict):
            count = count or int(entry.get("rows", 0)) * int(entry.get("cols", 0))
            entry = entry["data"]
        numbers: list[float] = np.array(entry, float).ravel().tolist()
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{key} must be a list of numbers, or hold one under `data`") from error
    if count and len(numbers) != count:
        raise InputError(f"{key} needs {count} numbers, not {len(numbers)}")
    return numbers
