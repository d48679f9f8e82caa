"""Three small frames at a depth of 2 m, laid out as each data set does it."""

import cv2
import numpy as np

from superpoint_core.geometry.poses import quaternion_of
from support.scenes import moved

POSES = [moved(0.1 * n, 0.02 * n, -0.05 * n, (0.1 * n, 0.2, -0.1)) for n in range(3)]
BASE_FROM_CAMERA, CAMERA_FROM_IMU = moved(0.2, 0, 0.9, (-1.2, 1.2, -1.2)), moved(0.02, 0.01)
TIMES = ["1560000000.50", "1560000000.54", "1560000000.58"]


def put(path, content):
    """An image, an array, a text, or rows of words."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".npy":
        np.save(path, content)
    elif path.suffix in (".png", ".jpg"):
        cv2.imwrite(str(path), content)
    elif isinstance(content, str):
        path.write_text(content)
    else:
        path.write_text("".join(" ".join(map(str, row)) + "\n" for row in content))


def image(level, size=(16, 12)):
    return np.full(size[::-1], level, np.uint8)


def depth(units, size=(16, 12)):
    return np.full(size[::-1], round(2 * units), np.uint16)


def as_row(pose):
    return [*pose[:3, 3], *quaternion_of(pose)]


def _indexed(folder, name, pictures):
    for time, picture in zip(TIMES, pictures, strict=True):
        put(folder / name / f"{time}.png", picture)
    put(folder / f"{name}.txt", [(time, f"{name}/{time}.png") for time in TIMES])


def eth3d(folder):
    _indexed(folder, "rgb", map(image, range(3)))
    _indexed(folder, "depth", [depth(5000)] * 3)
    put(folder / "calibration.txt", "20 21 8 6")
    put(folder / "groundtruth.txt", [(t, *as_row(p)) for t, p in zip(TIMES, POSES, strict=True)])


def openloris(folder):
    for name, first in (("color", 0), ("fisheye1", 0), ("fisheye2", 100)):
        _indexed(folder, name, map(image, range(first, first + 3)))
    _indexed(folder, "depth", [depth(7)] * 3)
    _indexed(folder, "aligned_depth", [depth(1000)] * 3)
    colour, left, right = (
        f"{name}_optical_frame" for name in ("d400_color", "t265_fisheye1", "t265_fisheye2")
    )
    sensor = (
        ":\n  width: 16\n  height: 12\n  intrinsics: !!opencv-matrix\n    rows: 1\n    cols: 4\n"
        "    dt: d\n    data: [20., 8., 21., 6.]\n  distortion_coefficients: [0.01, 0, 0, 0, 0]\n"
    )
    put(folder / "sensors.yaml", "%YAML:1.0\n" + sensor.join([colour, left, right, ""]))
    links = [
        ("base_link", colour, BASE_FROM_CAMERA),
        ("base_link", left, BASE_FROM_CAMERA),
        (left, right, moved(0.064)),
        (colour, "d400_accelerometer", CAMERA_FROM_IMU),
    ]
    entry = "  -\n    parent_frame: {}\n    child_frame: {}\n    matrix: {}\n"
    listed = "".join(entry.format(a, b, pose.tolist()) for a, b, pose in links)
    put(folder / "trans_matrix.yaml", f"%YAML:1.0\ntrans_matrix:\n{listed}")
    of_base = (as_row(pose @ np.linalg.inv(BASE_FROM_CAMERA)) for pose in POSES)
    put(folder / "groundtruth.txt", [(t, *row) for t, row in zip(TIMES, of_base, strict=True)])
    put(folder / "d400_gyroscope.txt", [("#Time Gx Gy Gz",), ("1560000000.51", 1, 2, 3)])
    put(folder / "d400_accelerometer.txt", [(TIMES[0], 0, -9, 0), (TIMES[1], 4, -9, 0)])


def icl_nuim(folder):
    mirror = np.diag([1, -1, 1, 1])
    for n in range(3):
        put(folder / f"rgb/{n}.png", image(n, (640, 480)))
        put(folder / f"depth/{n}.png", depth(5000))
    put(folder / "associations.txt", [(n, f"depth/{n}.png", n, f"rgb/{n}.png") for n in range(3)])
    rows = [(n, *as_row(mirror @ pose @ mirror)) for n, pose in enumerate(POSES)]
    put(folder / "livingRoom0.gt.freiburg", rows)


def replica(folder):
    for n in range(3):
        put(folder / f"results/frame{n:06}.jpg", image(n, (1200, 680)))
        put(folder / f"results/depth{n:06}.png", depth(6553.5))
    put(folder / "traj.txt", [pose.ravel() for pose in POSES])


def seven_scenes(folder):
    for n, pose in enumerate(POSES):
        put(folder / f"frame-{n:06}.color.png", image(n, (640, 480)))
        put(folder / f"frame-{n:06}.depth.png", depth(1000, (640, 480)))
        put(folder / f"frame-{n:06}.pose.txt", pose)


def scannet(folder):
    for n, pose in enumerate(POSES):
        put(folder / f"color/{5 * n}.jpg", image(n))
        put(folder / f"depth/{5 * n}.png", depth(1000))
        put(folder / f"pose/{5 * n}.txt", pose)
    for kind, scale in (("color", 2), ("depth", 1)):  # the colour images were shrunk
        matrix = np.diag([20 * scale, 21 * scale, 1, 1])
        matrix[:2, 2] = 8 * scale, 6 * scale
        put(folder / f"intrinsic/intrinsic_{kind}.txt", matrix)


def tartanair(folder):
    ned = np.array([[0, 0, 1, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    for n in range(3):
        put(folder / f"image_left/{n:06}_left.png", image(n, (640, 480)))
        put(folder / f"image_right/{n:06}_right.png", image(100 + n))
        put(folder / f"depth_left/{n:06}_left_depth.npy", np.full((12, 16), 2, np.float32))
    put(folder / "pose_left.txt", [as_row(pose @ ned.T) for pose in POSES])
