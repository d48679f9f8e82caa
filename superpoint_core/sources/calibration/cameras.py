"""One camera from a calibration's keys, in the spellings of ROS, OpenCV, Kalibr and the rest."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.geometry.cameras import Camera, lens_model
from superpoint_core.geometry.homographies import Size
from superpoint_core.sources.calibration.keys import Keys

_MATRIX = r"(cam(era)?|intrinsics?)(matrix|mat|mtx)|intrinsics?|fxfycxcy|matrix|mtx|k|m"
_DISTORTION = r"(camera)?dist(ortion)?(coef+(icient)?s?|matrix|vector|param(eter)?s)?|coeffs|d"
_MODEL = r"(distortion|camera|lens)?(model|type)|modeltype"
_SIZE = r"(camera|image)?resolution|(image|img|frame)?size|dim|imagedimension"
_FISHEYE_FLAG = r"(is|use)?fisheye(model)?"
_PINHOLES = ("pinhole", "rectified", "perspective", "none")
_OTHER_LENSES = {
    "ds": "double sphere",
    "eucm": "extended unified",
    "ucm": "unified",
    "mei": "unified",
    "fov": "field of view",
}
# What marks a key as the only, the left or the right camera's: before it, or after it.
ALONE = ("", "")
LEFT, RIGHT = ("left|l|camera1", "left|l|1"), ("right|r|camera2", "right|r|2")
Side = tuple[str, str]


def _of(side: Side, name: str) -> str:
    return name if side == ALONE else f"({side[0]})({name})|({name})({side[1]})"


def read_camera(keys: Keys, side: Side = ALONE) -> Camera | None:
    matrix = _matrix(keys, side)
    if matrix is None:
        return None
    model = _model(keys)
    distortion = _distortion(keys, side, fisheye=model == "equidistant")
    if keys.text("cameratype").lower() == "rectified":  # ORB-SLAM then ignores any coefficients
        distortion = np.zeros(0)
    r = keys.numbers(_of(side, "rectificationmatrix|r"), 9)
    p = keys.numbers(_of(side, "projectionmatrix|p"), 12)
    # Without a P, an R is not a rectification but some pose.
    has_own = len(p) or keys.has(_of(side, "rectificationmatrix"))
    return Camera.create(_size(keys, side), matrix, model, distortion, r if has_own else (), p)


def _matrix(keys: Keys, side: Side) -> Array | None:
    group = keys.section(_of(side, "projectionparameters|intrinsics?|cameramatrix"))
    values = np.zeros(0) if group else keys.numbers(_of(side, _MATRIX))
    if len(values) == 9:
        return values
    if not len(values) and len(centre := keys.numbers(_of(side, "principalpoint"), 2)):
        focal = keys.numbers(_of(side, "focallength"), 2)
        values = np.r_[focal if len(focal) else [_scalar(keys, side, "focallength")] * 2, centre]
    if len(values) not in (0, 4):
        _model(keys)  # an unknown lens model is the likelier cause
        raise InputError("camera_matrix needs 9 numbers, or intrinsics 4")
    if not len(values):
        named, side = (group, ALONE) if group else (keys, side)
        if not named.has(_of(side, "(camera)?(fx|mu|gamma1)")):
            return None
        _model(keys)
        names = ("fx|mu", "fy|mv", "cx|u0|ppx", "cy|v0|ppy")
        values = np.array([_scalar(named, side, name) for name in names])
    fx, fy, cx, cy = values
    return np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1])


def _scalar(keys: Keys, side: Side, name: str, default: float | None = None) -> float:
    pattern = _of(side, f"(camera)?({name})")
    if default is None and not keys.has(pattern):
        raise InputError(f"{name.split('|')[0]} is missing")
    return keys.number(pattern, default)


def require_known_lens(name: str) -> None:
    if name.lower() not in _PINHOLES and not lens_model(name):
        spelt_out = f" ({_OTHER_LENSES[name.lower()]})" if name.lower() in _OTHER_LENSES else ""
        raise InputError(
            f"the lens model {name[:40]!r}{spelt_out} is none of plumb_bob, rational_polynomial "
            "and equidistant; calibrate with one of those"
        )


def _model(keys: Keys) -> str:
    names = [name for name in keys.texts(_MODEL) if name and name.lower() not in _PINHOLES]
    # A bare `type` or `model` may as well name the sensor.
    stated = keys.texts("(distortion|camera|lens)model|modeltype|cameratype")
    for name in names:
        if name in stated:
            require_known_lens(name)
    flags = [
        text.lower() in ("1", "1.0", "true", "yes", "on") for text in keys.texts(_FISHEYE_FLAG)
    ]
    models = {model for name in names if (model := lens_model(name))}
    # Beside VINS's `model_type`, the flag only asks for a round mask.
    if (any(flags) and not keys.has("modeltype")) or "equidistant" in models:
        return "equidistant"
    if not models and keys.text("model") in names and keys.has("coeffs"):  # RealSense's
        return keys.text("model")
    return max(models, default="")


def _distortion(keys: Keys, side: Side, fisheye: bool) -> Array:
    if (projection := keys.section("projectionparameters")) and fisheye:
        return np.array([projection.number(f"k{n}") for n in (2, 3, 4, 5)])  # VINS counts from 2
    group = keys.section(_of(side, _DISTORTION))
    if not group and len(listed := keys.numbers(_of(side, _DISTORTION))):
        return listed
    named, side = (group, ALONE) if group else (keys, side)
    names = (
        ("k1", "k2", "k3", "k4") if fisheye else ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
    )
    values = np.array([_scalar(named, side, name, 0.0) for name in names])
    if not fisheye and values[5] and not named.has(_of(side, "(camera)?p1")):
        raise InputError("k1 to k4 with no p1 look like a fisheye's: add distortion_model")
    return np.trim_zeros(values, "b") if not fisheye else values


def _size(keys: Keys, side: Side) -> Size:
    for each in (side, ALONE):
        pair = keys.numbers(_of(each, _SIZE))
        for names in (("width", "height"), ("cols", "rows"), ("w", "h")):
            sides = [keys.number(_of(each, f"(image|img|camera)?{name}"), 0.0) for name in names]
            if all(sides):
                return int(sides[0]), int(sides[1])
        if len(pair) == 2:
            return int(pair[0]), int(pair[1])
    return 0, 0
