"""From a calibration file of any known kind to its cameras."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import read_text
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.poses import rigid, translation_by
from superpoint_core.geometry.rectification import pair_offset
from superpoint_core.sources.calibration.cameras import ALONE, LEFT, RIGHT, read_camera
from superpoint_core.sources.calibration.dialects import in_common_keys
from superpoint_core.sources.calibration.imu import body_from_camera, is_of_an_imu, stated_imu
from superpoint_core.sources.calibration.keys import Keys
from superpoint_core.sources.calibration.plain_text import SUFFIXES, named_columns, read_plain_text
from superpoint_core.sources.calibration.rig import Calibration, stereo_calibration, with_baseline
from superpoint_core.sources.imu.calibration import StatedImu, merged
from superpoint_core.yaml_files import MAX_BYTES, MAX_DEPTH, read_yaml

_FORMATS = (
    "ROS, OpenCV, Kalibr, EuRoC, KITTI, RealSense, COLMAP, Open3D, ORB-SLAM, stella_vslam, VINS, "
    "OpenVINS, OKVIS, Basalt, Kimera, SVO, DSO and RTAB-Map"
)
_FIRST, _SECOND = "cam0|left|leftcamera|cameraleft", "cam1|right|rightcamera|cameraright"
# OpenCV's calibration sample can store every corner that it saw.
_BULK = ("image_points", "extrinsic_parameters", "grid_points", "per_view_reprojection_errors")


def read_calibration(path: Path, right: Path | None = None, kitti_camera: int = 0) -> Calibration:
    first = _read(path, kitti_camera)
    if right is None:
        return replace(first, origin=str(path))
    second = _read(right, kitti_camera)
    if first.body_from_camera is None or second.body_from_camera is None or second.right:
        pair = replace(first, right=second.right or second.left)
    else:
        motion = np.linalg.pinv(second.body_from_camera) @ first.body_from_camera
        pair = stereo_calibration(first.left, second.left, motion)
    origin = f"{path} and {right}"
    return replace(pair, body_from_camera=first.body_from_camera, imu=first.imu, origin=origin)


def read_imu_calibration(paths: Sequence[Path]) -> StatedImu:
    """Each file may state a part, as Kalibr's camera chain and IMU file do. The earlier wins."""
    statements, body_from_imu = [], None
    for path in (each for named in paths for each in _openvins_files(named) or [named]):
        keys = _keys(path)
        with naming(path):
            if is_of_an_imu(keys):
                body_from_imu = keys.pose("tbs")
            statements.append(stated_imu(keys))
            if not statements[-1] and not is_of_an_imu(keys):
                raise InputError("it states no IMU's mount (T_cam_imu), time shift or noise")
    stated = merged(*statements)
    if stated.camera_from_imu is None or body_from_imu is None:
        return stated
    return replace(stated, camera_from_imu=stated.camera_from_imu @ body_from_imu)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_mounting(path: Path) -> Array:
    """Where a EuRoC `sensor.yaml`, if there is one, puts its sensor on the body."""
    pose = Keys(_entries(path)).pose("tbs") if path.is_file() else None
    return np.eye(4) if pose is None else pose


def _read(path: Path, kitti_camera: int) -> Calibration:
    chain, *of_the_imu = _openvins_files(path) or [path]
    if path.suffix.lower() in SUFFIXES and (plain := read_plain_text(path, kitti_camera)):
        return plain
    keys, noise = _keys(chain), read_imu_calibration(of_the_imu)
    with naming(chain):
        calibration = replace(_interpret(keys, path.parent), imu=stated_imu(keys).over(noise))
        keys.refuse_unread_lens_data(bool(calibration.left.d))
    return calibration


def _openvins_files(path: Path) -> list[Path]:
    """Its `estimator_config.yaml` names a camera chain and an IMU's file. Else none."""
    lines = r"^relative_config_imu(cam)?: *[\"']?([^\"'#\n\0]*[^\"'#\s\0])"
    named = dict(re.findall(lines, read_text(path, MAX_BYTES), re.MULTILINE))
    return [path.parent / named[kind] for kind in ("cam", "") if kind in named and "cam" in named]


def _keys(path: Path) -> Keys:
    entries = _entries(path)
    with naming(path):
        return Keys(in_common_keys(entries))


def _entries(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES).lstrip()
    if not text:
        raise InputError(f"{path} is empty")
    if not text.startswith("{") and (columns := named_columns(path)):
        return columns
    if text.startswith("<"):
        if "<!ENTITY" in text:
            raise InputError(f"{path} defines XML entities, which no calibration needs")
        try:
            entries = _xml_value(ElementTree.fromstring(text), path)
        except ElementTree.ParseError as error:
            raise InputError(f"{path} is not valid XML: {error}") from error
        return entries if isinstance(entries, dict) else {}
    try:
        entries = dict(json.loads(text))
    except (ValueError, TypeError, RecursionError):
        return read_yaml(path, _BULK)
    level: list[Any] = [entries]
    for _ in range(MAX_DEPTH):
        parts = (each.values() if isinstance(each, dict) else each for each in level)
        level = [inner for part in parts for inner in part if isinstance(inner, dict | list)]
    if level:
        raise InputError(f"{path} is nested more than the limit of {MAX_DEPTH} levels deep")
    return entries


def _xml_value(element: ElementTree.Element, path: Path, depth: int = 0) -> Any:
    if depth > MAX_DEPTH:
        raise InputError(f"{path} is nested more than the limit of {MAX_DEPTH} levels deep")
    if len(element):
        return {child.tag: _xml_value(child, path, depth + 1) for child in element}
    text = (element.text or "").strip()
    return text.split() if len(text.split()) > 1 and not text.startswith('"') else text.strip('"')


def _interpret(keys: Keys, folder: Path) -> Calibration:
    if keys.text("cam0calib"):
        return _vins_fusion(keys, folder)
    if (first := keys.section(_FIRST)) and read_camera(first):
        return _chain(keys, first, keys.section(_SECOND))
    alone, left, right = (read_camera(keys, side) for side in (ALONE, LEFT, RIGHT))
    # ORB-SLAM2's files hold both the raw pair and the camera that it is rectified to.
    camera = left or alone
    if camera is None:
        inner = list(_with_cameras(keys))
        if len(inner) == 1:
            return _interpret(inner[0], folder)
        raise InputError(
            f"this is not a calibration of one camera or pair. Those of {_FORMATS} are read"
        )
    calibration = _pair(keys, camera, right)
    mounting = body_from_camera(keys)
    return replace(calibration, body_from_camera=mounting, depth_unit=_depth_unit(keys))


def _depth_unit(keys: Keys) -> float:
    if (units := keys.number("(rgbd)?depthmapfactor|depthunitsperm|pngdepthscale", 0.0)) > 0:
        return 1 / units
    # RealSense means metres in a unit, Open3D and others units in a metre.
    scale = keys.number("depthscale", 0.0)
    return min(scale, 1 / scale) if scale > 0 else 0.0


def _with_cameras(keys: Keys) -> Iterator[Keys]:
    """The sections, at any depth, that hold a camera or a chain of them."""
    for section in keys.sections():
        if read_camera(section) or read_camera(section, LEFT) or section.section(_FIRST):
            yield section
        else:
            yield from _with_cameras(section)


def _pair(keys: Keys, left: Camera, right: Camera | None) -> Calibration:
    focal_baseline = keys.number("camerabf|focalxbaseline", 0.0)
    stated = keys.number("stereob|baseline", 0.0)
    if right is None:
        baseline = stated or focal_baseline / left.k[0]
        return with_baseline(left, baseline) if baseline else Calibration(left)
    if pair_offset(left, right).any():
        return Calibration(left, right)
    motion = _right_from_left(keys)
    if motion is None and stated:
        motion = translation_by(np.array([-stated, 0, 0]))
    return Calibration(left, right) if motion is None else stereo_calibration(left, right, motion)


def _right_from_left(keys: Keys) -> Array | None:
    if (motion := keys.pose("tcncnm1|trightfromleft")) is not None:
        return motion
    if (motion := keys.pose("stereotc1c2|tlr")) is not None:
        return np.linalg.pinv(motion)
    turn = keys.numbers("r|rot|rotation(matrix)?", 3, 9)
    shift = keys.numbers("t|trans|translation(vector|matrix)?", 3)
    if not len(turn) or not len(shift):
        return None
    return rigid(cv2.Rodrigues(turn)[0] if len(turn) == 3 else turn, shift)


def _chain(keys: Keys, first: Keys, second: Keys | None) -> Calibration:
    """Each camera in a section of its own, as Kalibr has them."""
    keys.ignore(r"cam([2-9]|\d\d)")
    calibration = _interpret(first, Path())
    if second is None or (right := read_camera(second)) is None:
        return calibration
    pair = _pair(second if second.has("tcncnm1") else keys, calibration.left, right)
    mounts = calibration.body_from_camera, body_from_camera(second)
    unrelated = not pair_offset(pair.left, pair.right or right).any()
    if unrelated and mounts[0] is not None and mounts[1] is not None:
        pair = stereo_calibration(calibration.left, right, np.linalg.pinv(mounts[1]) @ mounts[0])
    return replace(pair, body_from_camera=calibration.body_from_camera)


def _vins_fusion(keys: Keys, folder: Path) -> Calibration:
    """Its configuration names a file for each camera."""
    cameras = []
    for name in filter(None, (keys.text(f"cam{index}calib") for index in range(2))):
        if Keys(_entries(folder / name)).has("cam0calib"):
            raise InputError(f"{name} is a configuration, not a camera's file")
        cameras.append(_read(folder / name, 0).left)
    keys.ignore(".*")
    first, second = (keys.pose(f"bodytcam{index}") for index in range(2))
    calibration = Calibration(cameras[0], cameras[1] if len(cameras) == 2 else None)
    if len(cameras) == 2 and first is not None and second is not None:
        calibration = stereo_calibration(cameras[0], cameras[1], np.linalg.pinv(second) @ first)
    return replace(calibration, body_from_camera=first)
