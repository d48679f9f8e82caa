"""Other systems' camera files."""

import json

import numpy as np
import pytest
from support import camera_files as rig
from support.camera_files import write_files

from superpoint_core import InputError
from superpoint_core.geometry.rectification import pair_offset
from superpoint_core.sources.calibration.files import read_calibration, read_imu_calibration

PINHOLE = f"intrinsics: {rig.LENS}\n"
STELLA = "Camera:\n  setup: RGBD\n  fx: 458\n  fy: 457\n  cx: 367\n  cy: 248\n"


def load(folder, text, name="c.yaml"):
    return read_calibration(write_files(folder, {name: text}))


@pytest.mark.parametrize("system", rig.PAIRS)
def test_a_stereo_rig(tmp_path, system):
    found = read_calibration(write_files(tmp_path, rig.PAIRS[system]))
    for camera, d in zip((found.left, found.right), rig.DS, strict=True):
        assert (list(camera.k), list(camera.size)) == (rig.K, rig.SIZE)
        assert [*camera.d, 0, 0][:4] == d
    assert pair_offset(found.left, found.right) == pytest.approx((0.11, 0), abs=1e-4)
    turn = found.right.rotation.T @ found.left.rotation
    np.testing.assert_allclose(turn, rig.RIGHT_FROM_LEFT[:3, :3], atol=1e-6)


@pytest.mark.parametrize("system", rig.WITH_IMU)
def test_the_imus_mount_time_shift_and_noise(tmp_path, system):
    first = write_files(tmp_path, rig.WITH_IMU[system])
    both = read_imu_calibration([first] + [tmp_path / "imu.yaml"] * (system == "kalibr"))
    for stated in (both, read_calibration(first).imu):
        np.testing.assert_allclose(stated.camera_from_imu @ rig.IMU_FROM_LEFT, np.eye(4), atol=1e-9)
        assert stated.time_shift == pytest.approx(rig.SHIFT)
    assert both.noise["gyroscope_noise_density"] == rig.GYRO
    assert both.noise["accelerometer_noise_density"] == rig.ACCELEROMETER


def test_vins_without_an_imu_states_no_mount_and_its_mask_is_no_lens(tmp_path):
    camera = (
        "model_type: PINHOLE\nfisheye: 1\nfisheye_mask: round.jpg\n"
        "projection_parameters: {fx: 458, fy: 457, cx: 367, cy: 248}"
    )
    configuration = f"imu: 0\ncam0_calib: 0.yaml\nbody_T_cam0: {np.eye(4).tolist()}"
    found = read_calibration(write_files(tmp_path, {"c.yaml": configuration, "0.yaml": camera}))
    assert not found.imu and not found.left.distorts


@pytest.mark.parametrize(
    "text",
    [
        f"{STELLA}  focal_x_baseline: 45.8\nPreprocessing:\n  depthmap_factor: 5000",
        STELLA.replace("Camera:\n", "").replace("  ", "Camera.")
        + "Camera.focal_x_baseline: 45.8\nDepth.depthmap_factor: 5000",
        f"{PINHOLE}baseline: 0.1\ndepth_scale: 0.0002",
        f"Dataset:\n  Calibration:\n    {PINHOLE}    baseline: 0.1\n    depth_scale: 5000",
    ],
)
def test_a_baseline_and_a_depth_unit(tmp_path, text):
    found = load(tmp_path, text)
    assert pair_offset(found.left, found.right) == pytest.approx((0.1, 0))
    assert found.depth_unit == pytest.approx(0.0002)


@pytest.mark.parametrize(
    ("name", "text", "d"),
    [
        ("c.txt", "458 457 367 248", []),
        ("c.txt", "458 457 367 248 -0.2 0.1 0 0", [-0.2, 0.1, 0, 0]),
        ("c.csv", "cx,cy,fx,fy\n367,248,458,457", []),
        ("c.txt", "# fx fy cx cy k1 name\n458 457 367 248 -0.2 front", [-0.2]),
        ("c.txt", "458 0 367\n0 457 248\n0 0 1", []),
        ("c.txt", "458 0 367 0\n0 457 248 0\n0 0 1 0\n0 0 0 1", []),
        ("c.txt", "# COLMAP\n1 PINHOLE 752 480 458 457 367.5 248.5", []),
        ("c.txt", "Pinhole 458 457 367 248 0\n752 480\ncrop\n640 480", []),
        (
            "c.txt",
            "RadTan 0.458 0.914 0.3675 0.497 -0.2 0 0 0\n1000 500\ncrop\n8 8",
            [-0.2, 0, 0, 0],
        ),
        ("c.txt", PINHOLE, []),
        (
            "c.json",
            json.dumps(
                {
                    "width": 752,
                    "height": 480,
                    "intrinsic_matrix": [458, 0, 0, 0, 457, 0, 367, 248, 1],
                }
            ),
            [],
        ),
    ],
)
def test_one_camera_in_plain_numbers(tmp_path, name, text, d):
    camera = load(tmp_path, text, name).left
    assert camera.intrinsics == pytest.approx(rig.LENS) and list(camera.d) == d


@pytest.mark.parametrize(
    "other",
    [
        "baseline_dist_thr: 0.1\nkeyframe_dist: 0.5\nweight_coef: 0.3\ndistorted: true",
        "local_transform: {rows: 3, cols: 4, data: [0, 0, 1, 0.1, -1, 0, 0, 0, 0, -1, 0, 0.5]}",
        "mask_rectangles: [[0, 1, 0, 0.1]]\norientation: [0.5, 0.5, 0.5, 0.5]",
        "StereoSGBM:\n  P1: 8\n  P2: 32\nController:\n  d: 0.1",
    ],
)
def test_keys_that_are_not_about_the_lens_are_no_reason_to_refuse(tmp_path, other):
    assert load(tmp_path, PINHOLE + other).left.intrinsics.tolist() == rig.LENS


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "c.json",
            rig.PAIRS["basalt"]["calib.json"].replace("pinhole-radtan8", "ds"),
            "double sph",
        ),
        ("c.yaml", rig.PAIRS["svo"]["calib.yaml"].replace("radial-tangential", "fisheye"), "'fov'"),
        ("c.yaml", "Camera:\n  setup: monocular\n  model: equirectangular", "equirectangular"),
        ("c.txt", "0.5 0.6 0.5 0.5 0.9\n1280 1024\ncrop\n640 480", "field of view"),
        ("c.txt", "611 433 611 249", "the order is fx fy cx cy"),
        ("c.txt", "458,5 457,5 367,5", "decimal points"),
        ("c.txt", "1 PINHOLE 8 8 9 9 4 4\n2 PINHOLE 8 8 7 7 4 4", "2 different cameras"),
        ("c.yaml", f"{PINHOLE}dist_k1: 0.1", "dist_k1"),
        ("c.json", '{"a":' * 50 + "1" + "}" * 50, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_a_refusal_names_its_cause(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        load(tmp_path, text, name)
