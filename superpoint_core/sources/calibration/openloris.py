"""OpenLORIS's `sensors.yaml` and `trans_matrix.yaml`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources.calibration.files import naming
from superpoint_core.sources.calibration.keys import Keys
from superpoint_core.sources.calibration.rig import Calibration, stereo_calibration
from superpoint_core.sources.transform_tree import TransformTree
from superpoint_core.yaml_files import read_yaml

COLOUR = ("d400_color_optical_frame",)
FISHEYES = ("t265_fisheye1_optical_frame", "t265_fisheye2_optical_frame")


def read_transforms(path: Path) -> TransformTree:
    links, tree = read_yaml(path).get("trans_matrix"), TransformTree()
    with naming(path):
        if not isinstance(links, list) or not all(isinstance(link, dict) for link in links):
            raise InputError("trans_matrix must list parent_frame, child_frame and matrix")
        for keys in map(Keys, links):
            if (pose := keys.pose("matrix")) is None:
                raise InputError("a matrix is missing")
            tree.add(keys.text("parentframe"), keys.text("childframe"), pose)
    return tree


def read_cameras(path: Path, frames: Sequence[str], tree: TransformTree | None) -> Calibration:
    keys = Keys(read_yaml(path))
    with naming(path):
        cameras = [_camera(keys, frame) for frame in frames]
        motion = tree.fixed(frames[1], frames[0]) if tree and len(frames) > 1 else None
        if motion is None:
            return Calibration(cameras[0], origin=str(path))
        return replace(stereo_calibration(cameras[0], cameras[1], motion), origin=str(path))


def _camera(sensors: Keys, frame: str) -> Camera:
    keys = sensors.section(frame.replace("_", ""))
    if keys is None or not len(intrinsics := keys.numbers("intrinsics", 4)):
        raise InputError(f"the intrinsics of {frame} are missing")
    fx, cx, fy, cy = intrinsics  # not the usual order
    size = int(keys.number("width")), int(keys.number("height"))
    model = "equidistant" if frame in FISHEYES else "plumb_bob"
    distortion = keys.numbers("distortioncoefficients").tolist()
    return Camera.pinhole(size, (fx, fy, cx, cy), model, distortion)
