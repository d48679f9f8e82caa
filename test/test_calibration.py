"""One rig, as each tool writes it."""

import json

import cv2
import numpy as np
import pytest
from support.files import read, write_images
from support.scenes import SMALL, moved

from superpoint_core import InputError
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.rectification import pair_offset
from superpoint_core.sources.calibration.files import read_calibration

K = np.array([[458.0, 0, 367], [0, 457, 248], [0, 0, 1]])
D, FISHEYE_D, RIGHT_D = [-0.28, 0.07, 2e-4, 2e-5], [0.01, -0.02, 0.03, -0.004], [-0.27, 0.06, 0, 0]
PIXEL = np.array([[20.0, 20.0]])
RIGHT_FROM_LEFT = moved(-0.11, 0.002, 0.001, (0.01, -0.02, 0.005))
PINHOLE = "intrinsics: [458, 457, 367, 248]\nresolution: [752, 480]\n"


def flat(prefix, names, values):
    return "".join(f"{prefix}{n}: {v}\n" for n, v in zip(names.split(), values, strict=True))


def orb_slam(prefix, names="k1 k2 p1 p2", d=D):
    return flat(prefix, "fx fy cx cy", (458, 457, 367, 248)) + flat(prefix, names, d)


def indented(text):
    return "".join(f"  {line}\n" for line in text.splitlines())


def kalibr(d, model="radtan"):
    return f"{PINHOLE}camera_model: pinhole\ndistortion_model: {model}\ndistortion_coeffs: {d}\n"


def vins(d):
    return (
        "%YAML:1.0\nmodel_type: PINHOLE\nimage_width: 752\nimage_height: 480\nmin_dist: 30\n"
        f"distortion_parameters:\n{flat('  ', 'k1 k2 p1 p2', d)}"
        f"projection_parameters:\n{flat('  ', 'fx fy cx cy', (458, 457, 367, 248))}"
    )


def load(folder, text, name="c.yaml"):
    (folder / name).write_text(text)
    return read_calibration(folder / name)


def assert_lens(camera, d=D, fisheye=False):
    """OpenCV must take our ray back to the pixel."""
    ray = np.c_[camera.normalise(PIXEL), 1][None]
    project = cv2.fisheye.projectPoints if fisheye else cv2.projectPoints
    back = project(ray, np.zeros(3), np.zeros(3), K, np.array(d, float))[0]
    np.testing.assert_allclose(back[0], PIXEL, atol=1e-3)


def assert_pair(calibration):
    left, right = calibration.left, calibration.right
    assert_lens(left)
    assert_lens(right, RIGHT_D)
    assert pair_offset(left, right) == pytest.approx((0.11, 0), abs=1e-4)
    np.testing.assert_allclose(right.rotation.T @ left.rotation, RIGHT_FROM_LEFT[:3, :3], atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"camera_matrix: {K.tolist()}\n{key}: [{D}]"
            for key in ("dist_coeff", "distCoeffs", "D")
        ),
        json.dumps({"mtx": K.tolist(), "dist": [D], "rvecs": [[0.1, 0.2, 0.3]], "ret": 0.3}),
        f"k: {K.ravel().tolist()}\nd: {D}\ndistortion_model: plumb_bob\nbinning_x: 0\n"
        "roi:\n  x_offset: 0\n  width: 0\n---\n",
        kalibr(D),
        f"cam0:\n{indented(kalibr(D))}",
        f"my_camera:\n  K: {K.tolist()}\n  D: {D}",
        f'%YAML:1.0\nCamera.type: "PinHole"\n{orb_slam("Camera1.")}Viewer.PointSize:2\n',
        orb_slam("Camera.") + "Camera.k3: 0",
        vins(D),
        json.dumps(
            {"fx": 458, "fy": 457, "ppx": 367, "ppy": 248, "coeffs": [*D, 0]}
            | {"model": "Inverse Brown Conrady"}
        ),
    ],
)
def test_one_camera(tmp_path, text):
    assert_lens(load(tmp_path, text).left)


@pytest.mark.parametrize(
    "text",
    [
        f"camera_matrix: {K.tolist()}\ndistortion_coefficients: {FISHEYE_D}\nfisheye_model: 1",
        f"K: {K.tolist()}\nD: {FISHEYE_D}\nmodel: fisheye",
        kalibr(FISHEYE_D, "equidistant"),
        'Camera.type: "KannalaBrandt8"\n' + orb_slam("Camera1.", "k1 k2 k3 k4", FISHEYE_D),
        "model_type: KANNALA_BRANDT\nprojection_parameters:\n"
        + flat("  ", "k2 k3 k4 k5 mu mv u0 v0", (*FISHEYE_D, 458, 457, 367, 248)),
    ],
)
def test_a_fisheye(tmp_path, text):
    assert_lens(load(tmp_path, text).left, FISHEYE_D, fisheye=True)


@pytest.mark.parametrize(
    "text",
    [
        f"cam0:\n{indented(kalibr(D))}cam1:\n{indented(kalibr(RIGHT_D))}"
        f"  T_cn_cnm1: {RIGHT_FROM_LEFT.tolist()}\ncam2:\n{indented(kalibr(D))}",
        orb_slam("Camera1.")
        + orb_slam("Camera2.", d=RIGHT_D)
        + f"Stereo.T_c1_c2: {np.linalg.inv(RIGHT_FROM_LEFT).tolist()}",
        'cam0_calib: "0.yaml"\ncam1_calib: "1.yaml"\n'
        f"body_T_cam0: {moved(1, 2).tolist()}\n"
        f"body_T_cam1: {(moved(1, 2) @ np.linalg.inv(RIGHT_FROM_LEFT)).tolist()}",
    ],
)
def test_a_pair_in_one_file(tmp_path, text):
    (tmp_path / "0.yaml").write_text(vins(D))
    (tmp_path / "1.yaml").write_text(vins(RIGHT_D))
    assert_pair(load(tmp_path, text))


@pytest.mark.parametrize("suffix", ["xml", "yml", "json"])
@pytest.mark.parametrize("names", ["M1 D1 M2 D2", "cameraMatrixL distL cameraMatrixR distR"])
def test_what_opencv_itself_writes(tmp_path, suffix, names):
    file = cv2.FileStorage(str(tmp_path / f"c.{suffix}"), cv2.FILE_STORAGE_WRITE)
    values = (
        K,
        D,
        K,
        RIGHT_D,
        RIGHT_FROM_LEFT[:3, :3],
        RIGHT_FROM_LEFT[:3, 3],
        np.ones((150, 150)),
    )
    for name, value in zip([*names.split(), "R", "T", "image_points"], values, strict=True):
        file.write(name, np.array(value, float))
    file.write("calibration_time", "Tue 14 Nov 2023")
    file.release()
    assert_pair(read_calibration(tmp_path / f"c.{suffix}"))


@pytest.mark.parametrize("text", ["Camera.bf: 50.38", 'Camera.type: "Rectified"\nStereo.b: 0.11'])
def test_orb_slams_rectified_pair_and_depth_factor(tmp_path, text):
    found = load(tmp_path, f"{orb_slam('Camera.', d=[0] * 4)}{text}\nDepthMapFactor: 5000.0")
    assert pair_offset(found.left, found.right) == pytest.approx((0.11, 0))
    assert found.depth_unit == 1 / 5000


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{PINHOLE}radial_terms: [0.1, 0.2]", "radial_terms looks like lens data"),
        (f"{PINHOLE}Verzeichnung: {D}", "Verzeichnung looks like lens data"),
        (f"{PINHOLE}extra:\n  k1: 0.1", "k1 looks like lens data"),
        (f"{PINHOLE}dist: -0.2, 0.1, 0, 0", "dist looks like lens data"),
        (f"{PINHOLE}D: {D}\ndist: {RIGHT_D}", "D and dist"),
        (f"{PINHOLE}binning_x: 2", "binning_x"),
        ("camera_model: ds\nintrinsics: [-0.2, 0.5, 458, 457, 367, 248]", "'ds'"),
        ("model_type: MEI\nprojection_parameters:\n  gamma1: 900", "MEI"),
        (kalibr([0.9], "fov"), "fov"),
        (f"K: {K.T.tolist()}", "transposed"),
        (orb_slam("Camera.", "k1 k2 k3 k4"), "fisheye"),
        ("Camera.fx: 458", "fy is missing"),
        ("<opencv_storage><a>", "XML"),
        ("a: 1", "Kalibr"),
    ],
)
def test_what_is_not_understood_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"c.yaml.*{cause}"):
        load(tmp_path, text)


def test_skew_is_undone():
    camera = Camera.create((0, 0), [400, 8, 320, 0, 400, 240, 0, 0, 1])
    np.testing.assert_allclose(camera.normalise(np.array([[324.0, 440]])), [[0, 0.5]])
    np.testing.assert_allclose(camera.project(np.array([[0, 0.5]])), [[324, 440]])


@pytest.mark.parametrize(("size", "focal", "baseline"), [((62, 18), 72, 0.5), ((70, 26), 98, 0.54)])
def test_kitti_raw_takes_the_calibration_of_its_images_size(tmp_path, size, focal, baseline):
    lines = []
    for n in range(2):
        side = tmp_path / "drive" / f"image_0{n}"
        write_images(side / "data", [np.zeros(size[::-1], np.uint8)])
        (side / "timestamps.txt").write_text("2011-09-26 13:02:25.967790592\n")
        lines += [
            f"S_0{n}: 70 26\nK_0{n}: 98 0 35 0 98 13 0 0 1\nD_0{n}: -0.3 0.2 0 0 0",
            f"R_0{n}: 1 0 0 0 1 0 0 0 1\nT_0{n}: {-0.54 * n} 0 0\nS_rect_0{n}: 62 18",
            f"P_rect_0{n}: 72 0 31 {-36 * n} 0 72 9 0 0 0 1 0",
        ]
    (tmp_path / "calib_cam_to_cam.txt").write_text("\n".join(["corner_dist: 0.09", *lines]))
    (frame,) = read(tmp_path / "drive")[1]
    assert (frame.stamp, frame.camera.k[0]) == (1317042145967790592, focal)
    assert frame.camera.distorts == (focal == 98)
    assert pair_offset(frame.camera, frame.right_camera)[0] == pytest.approx(baseline)


@pytest.mark.parametrize("settings", [{"mode": "stereo"}, {"side_by_side": True}])
def test_side_by_side_images_are_split(tmp_path, rng, settings):
    image = rng.integers(0, 256, (240, 640), np.uint8)
    folder = write_images(tmp_path / "in", [image])
    load(tmp_path, f"K: {list(SMALL.k)}\nresolution: [320, 240]\nbaseline: 0.06")
    source, (frame,) = read(folder, calibration=tmp_path / "c.yaml", **settings)
    assert source.mode == "stereo" and frame.right_camera.p[3] == pytest.approx(-14.4)
    np.testing.assert_array_equal(np.hstack([frame.image, frame.right]), image)
    with pytest.raises(InputError, match="--side-by-side"):
        read(folder, mode="stereo")
