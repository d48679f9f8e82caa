"""One stereo rig with an IMU, in the structure of each system's own file."""

import json

import numpy as np

from superpoint_core.geometry.cameras import Camera, stereo_cameras
from superpoint_core.geometry.poses import quaternion_of
from support.scenes import moved

LENS, SIZE = [458.0, 457.0, 367.0, 248.0], [752, 480]
K = [458.0, 0, 367, 0, 457, 248, 0, 0, 1]
DS = [-0.28, 0.07, 2e-4, 2e-5], [-0.27, 0.06, 0, 0]
RIGHT_FROM_LEFT = moved(-0.11, 0.002, 0.001, (0.01, -0.02, 0.005))
IMU_FROM_LEFT = moved(-0.02, -0.06, 0.01, (0.02, 0.01, 1.55))
MOUNTS = IMU_FROM_LEFT, IMU_FROM_LEFT @ np.linalg.inv(RIGHT_FROM_LEFT)
SHIFT, GYRO, ACCELEROMETER = 0.012, 2e-4, 3e-3
IMU_FILE = (
    f"gyroscope_noise_density: {GYRO}\ngyroscope_random_walk: 2.0e-5\nrostopic: /imu0\n"
    f"accelerometer_noise_density: {ACCELEROMETER}\naccelerometer_random_walk: 4.0e-3\n"
)


def _chain(mount):
    return "%YAML:1.0\n" + "".join(
        f"cam{n}:\n  {mount(MOUNTS[n])}\n  cam_overlaps: [{1 - n}]\n  camera_model: pinhole\n"
        f"  distortion_coeffs: {DS[n]}\n  distortion_model: radtan\n  intrinsics: {LENS}\n"
        f"  resolution: {SIZE}\n  timeshift_cam_imu: {SHIFT}\n"
        for n in range(2)
    )


def _basalt():
    def named(names, values):
        return dict(zip(names.split(), values, strict=True))

    lenses = (named("fx fy cx cy k1 k2 p1 p2 k3 rpmax", [*LENS, *d, 0, 1.5]) for d in DS)
    poses = (named("px py pz qx qy qz qw", [*m[:3, 3], *quaternion_of(m)]) for m in MOUNTS)
    values = {
        "T_imu_cam": list(poses),
        "intrinsics": [{"camera_type": "pinhole-radtan8", "intrinsics": each} for each in lenses],
        "resolution": [SIZE, SIZE],
        "calib_gyro_bias": [0.002] * 12,
        "gyro_noise_std": [GYRO] * 3,
        "accel_noise_std": [ACCELEROMETER] * 3,
        "cam_time_offset_ns": round(SHIFT * 1e9),
    }
    return json.dumps({"value0": values}, indent=1)


def _okvis():
    cameras = "".join(
        f"  - {{T_SC: {mount.ravel().tolist()},\n     image_dimension: {SIZE}, camera_type: gray,\n"
        f"     distortion_coefficients: {d}, distortion_type: radialtangential,\n"
        f"     focal_length: {LENS[:2]}, principal_point: {LENS[2:]}}}\n"
        for mount, d in zip(MOUNTS, DS, strict=True)
    )
    return (
        f"%YAML:1.0\ncameras:\n{cameras}imageDelay: {-SHIFT}\nimu_params:\n  sigma_g_c: {GYRO}\n"
        f"  sigma_a_c: {ACCELEROMETER}\n  T_BS: {moved(1).ravel().tolist()}\n"
    )


def _svo():
    cameras = "".join(
        "- camera:\n    type: pinhole\n    image_width: 752\n    image_height: 480\n"
        f"    intrinsics: {{cols: 1, rows: 4, data: {LENS}}}\n    distortion:\n"
        f"      type: radial-tangential\n      parameters: {{cols: 1, rows: 4, data: {d}}}\n"
        f"  T_B_C: {{cols: 4, rows: 4, data: {mount.ravel().tolist()}}}\n"
        for mount, d in zip(MOUNTS, DS, strict=True)
    )
    return (
        f"cameras:\n{cameras}imu_params:\n  delay_imu_cam: {-SHIFT}\n  sigma_omega_c: {GYRO}\n"
        f"  sigma_acc_c: {ACCELEROMETER}\n"
    )


def _stella():
    pair = stereo_cameras(*(Camera.pinhole(SIZE, LENS, d=d) for d in DS), RIGHT_FROM_LEFT)
    raw = "".join(
        f"  K_{side}: {K}\n  D_{side}: {list(camera.d)}\n  R_{side}: {list(camera.r)}\n"
        for side, camera in zip(("left", "right"), pair, strict=True)
    )
    return (
        "Camera:\n  setup: stereo\n  model: perspective\n  fx: 400\n  fy: 400\n  cx: 370\n"
        f"  cy: 250\n  cols: 752\n  rows: 480\n  focal_x_baseline: {-pair[1].p[3] * 400 / 458}\n"
        f"StereoRectifier:\n{raw}Mapping:\n  baseline_dist_thr: 0.11\n"
    )


# The first file of each is the one to name.
WITH_IMU = {
    "kalibr": {
        "camchain-imucam.yaml": _chain(lambda m: f"T_cam_imu: {np.linalg.inv(m).tolist()}")
        + f"  T_cn_cnm1: {RIGHT_FROM_LEFT.tolist()}\n",
        "imu.yaml": IMU_FILE,
    },
    "openvins": {
        "estimator_config.yaml": '%YAML:1.0\nmin_px_dist: 10\nrelative_config_imu: "imu.yaml"\n'
        'relative_config_imucam: "chain.yaml" # Kalibr\'s\n',
        "chain.yaml": _chain(lambda mount: f"T_imu_cam: {mount.tolist()}"),
        "imu.yaml": "imu0:\n" + "".join(f"  {line}\n" for line in IMU_FILE.splitlines()),
    },
    "basalt": {"calib.json": _basalt()},
    "okvis": {"config.yaml": _okvis()},
    "svo": {"calib.yaml": _svo()},
}
PAIRS = WITH_IMU | {"stella": {"stereo.yaml": _stella()}}


def write_files(folder, files):
    """Gives the first one's path."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / next(iter(files))
