"""Files whose structure is one system's own, rewritten with the keys of Kalibr's camera chain."""

from collections.abc import Callable
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.poses import pose_from, rigid
from superpoint_core.sources.calibration.cameras import require_known_lens
from superpoint_core.sources.calibration.keys import Keys

Entries = dict[str, Any]
_BASALT_NOISE = {
    "gyroscope_noise_density": "gyronoisestd",
    "gyroscope_random_walk": "gyrobiasstd",
    "accelerometer_noise_density": "accelnoisestd",
    "accelerometer_random_walk": "accelbiasstd",
}


def in_common_keys(entries: Entries) -> Entries:
    dialects: tuple[Callable[[Entries], Entries | None], ...] = (
        _basalt,
        _camera_list,
        _stella_vslam,
        _open3d,
    )
    return next((found for rewrite in dialects if (found := rewrite(entries))), entries)


def _section(entries: Entries, *names: str) -> Entries:
    return next((entries[name] for name in names if isinstance(entries.get(name), dict)), {})


def _sections(entries: Entries, name: str) -> list[Entries]:
    items = entries.get(name)
    return items if isinstance(items, list) and all(isinstance(i, dict) for i in items) else []


def _required(keys: Keys, name: str, count: int) -> Array:
    if not len(values := keys.numbers(name.replace("_", "").lower(), count)):
        raise InputError(f"{name} is missing")
    return values


def _basalt(entries: Entries) -> Entries | None:
    values = _section(entries, "value0")
    if not (lenses := _sections(values, "intrinsics")):
        return None
    keys, mounts = Keys(values), _sections(values, "T_imu_cam")
    if len(mounts) != len(lenses):
        raise InputError(f"T_imu_cam needs a pose for each of the {len(lenses)} cameras")
    sizes = _required(keys, "resolution", 2 * len(lenses)).reshape(-1, 2)
    chain: Entries = {"timeshift_cam_imu": keys.number("camtimeoffsetns", 0.0) / NANOSECONDS}
    for index, (lens, mount) in enumerate(zip(lenses[:2], mounts, strict=False)):
        chain[f"cam{index}"] = _section(lens, "intrinsics") | {
            "camera_model": lens.get("camera_type"),
            "resolution": sizes[index].tolist(),
            "T_imu_cam": _named_pose(Keys(mount)).tolist(),
        }
    for name, own in _BASALT_NOISE.items():  # densities too, one for each axis
        if len(densities := keys.numbers(own, 3)):
            chain[name] = densities.max()
    return chain


def _named_pose(keys: Keys) -> Array:
    position = np.array([keys.number(f"p{axis}") for axis in "xyz"])
    quaternion = np.array([keys.number(f"q{axis}") for axis in "xyzw"])
    if abs(np.hypot.reduce(quaternion) - 1) > 0.01:
        raise InputError("qx, qy, qz and qw are not a unit quaternion")
    return pose_from(position, quaternion)


def _camera_list(entries: Entries) -> Entries | None:
    """OKVIS's and SVO's. Both state by how much the images' stamps are late."""
    if not (cameras := _sections(entries, "cameras")):
        return None
    imu = _section(entries, "imu_params", "imu_parameters")
    chain: Entries = {f"cam{index}": _listed(camera) for index, camera in enumerate(cameras[:2])}
    chain["imu0"] = {key: value for key, value in imu.items() if key != "T_BS"}
    for keys in map(Keys, (entries, imu, _section(entries, "camera_parameters"))):
        if keys.has("imagedelay|delayimucam"):
            chain["timeshift_cam_imu"] = 0 - keys.number("imagedelay|delayimucam")
    return chain


def _listed(entry: Entries) -> Entries:
    if camera := dict(_section(entry, "camera")):  # SVO
        distortion = _section(camera, "distortion")
        camera.pop("distortion", None)
        model = distortion.get("type")
        return camera | {
            "camera_model": camera.pop("type", None),
            "distortion_model": "fov" if model == "fisheye" else model,  # its "fisheye" is ATAN
            "distortion_coefficients": distortion.get("parameters"),
            "T_B_C": entry.get("T_B_C"),
        }
    # OKVIS2's `camera_type` is gray or rgb.
    camera = {key: value for key, value in entry.items() if key != "camera_type"}
    if "distortion_type" in camera:
        camera["distortion_model"] = camera.pop("distortion_type")
    return camera


def _stella_vslam(entries: Entries) -> Entries | None:
    camera, rectifier = (_group(entries, name) for name in ("Camera", "StereoRectifier"))
    if "setup" not in camera:
        return None
    camera["camera_model"] = model = camera.pop("model", "perspective")
    require_known_lens(str(model))
    for place in (_group(entries, "Preprocessing"), _group(entries, "Depth")):
        camera |= {key: value for key, value in place.items() if key == "depthmap_factor"}
    if not rectifier:
        return camera
    # `Camera` then describes the rectified images, which the system makes from raw ones.
    keys, raw = Keys(camera), Keys(rectifier)
    if (focal := keys.number("fx")) <= 0:
        raise InputError("fx must be positive")
    left, right = (_required(raw, f"R_{side}", 9).reshape(3, 3) for side in ("left", "right"))
    motion = rigid(right.T @ left, right.T @ [-keys.number("focalxbaseline") / focal, 0, 0])
    chain: Entries = {"T_right_from_left": motion.tolist()}
    for side in ("left", "right"):
        chain[side] = {
            "camera_model": rectifier.get("model"),
            "resolution": [keys.number("cols", 0.0), keys.number("rows", 0.0)],
            "K": _required(raw, f"K_{side}", 9).tolist(),
            "D": rectifier.get(f"D_{side}"),
        }
    return chain


def _group(entries: Entries, name: str) -> Entries:
    """A section, or the keys that start with its name, as OpenVSLAM had them."""
    dotted = ((str(key).partition("."), value) for key, value in entries.items())
    spelt_out = {rest: value for (group, _, rest), value in dotted if group == name and rest}
    return _section(entries, name) | spelt_out


def _open3d(entries: Entries) -> Entries | None:
    """Its matrix is stored column by column."""
    if not {"intrinsic_matrix", "width", "height"} <= entries.keys():
        return None
    matrix = _required(Keys(entries), "intrinsic_matrix", 9).reshape(3, 3)
    return None if matrix[:2, 2].any() else entries | {"intrinsic_matrix": matrix.T.tolist()}
