"""Lens models, stereo and RGB-D."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from superpoint_core.frame import Frame
from superpoint_core.frontend.depth import sample_depth
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.cameras import Camera, stereo_cameras
from superpoint_core.sources import demo
from superpoint_core.sources.ros_images import camera_from_info

LENSES = {
    "plumb_bob": (-0.2834, 0.074, 2e-4, 2e-5, 0.0),
    "rational_polynomial": (0.9, 0.2, 1e-3, -1e-3, 0.01, 1.2, 0.45, 0.05),
    "equidistant": (-0.01, 0.04, -0.04, 0.007),
}
SEARCHES = ("blocks", "keypoints")


def process_pair(left, right, cameras, **settings):
    frame = Frame(0, left, camera=cameras[0], right=right, right_camera=cameras[1])
    return process(frame, **settings)[0]


def level_pair(camera, baseline):
    pose = np.eye(4)
    pose[0, 3] = -baseline
    return stereo_cameras(camera, camera, pose)


def process(frame, **settings):
    warnings = []
    features = Frontend(FrontendSettings.parse(settings), warnings.append).process(frame).features
    return features, warnings


def at_keypoints(image, features):
    x, y = np.rint(features.keypoints).astype(int).T
    return image[y, x]


@pytest.mark.parametrize("model", list(LENSES))
def test_undistortion_holds_in_the_corners(model):
    camera = Camera.pinhole((752, 480), (380, 381, 367, 248), model, LENSES[model])
    pixels = np.stack(np.meshgrid(np.linspace(0, 751, 9), np.linspace(0, 479, 9)), 2).reshape(-1, 2)
    rays = camera.normalise(pixels)
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    arguments = np.zeros(3), np.zeros(3), np.reshape(camera.k, (3, 3)), np.array(camera.d)
    back = project(np.c_[rays, np.ones(len(rays))][:, None], *arguments)[0].reshape(-1, 2)
    np.testing.assert_allclose(back, pixels, atol=1e-3)
    np.testing.assert_allclose(camera.project(rays), pixels, atol=1e-3)


def test_rays_behind_a_fisheye_are_nan():
    camera = Camera.pinhole((800, 800), (200, 200, 400, 400), "equidistant", (0, 0, 0, 0))
    assert np.isnan(camera.undistort(np.array([[400, 400], [0, 0]]))).tolist() == [[0, 0], [1, 1]]


def test_camera_info_with_binning_and_a_region():
    roi = SimpleNamespace(x_offset=100, y_offset=40, width=400, height=200)
    fields = {name: getattr(demo.CAMERA, name) for name in "kdrp"}
    info = SimpleNamespace(
        width=640, height=480, distortion_model="", binning_x=2, binning_y=2, roi=roi, **fields
    )
    camera = camera_from_info(info)
    assert camera.size == (200, 100) and camera.intrinsics.tolist() == [240, 240, 109.5, 99.5]


@pytest.mark.parametrize("search", SEARCHES)
def test_middlebury_disparity(search):
    folder = Path(find_spec("skimage").origin).with_name("data")
    left, right = (cv2.imread(str(folder / f"motorcycle_{side}.png")) for side in ("left", "right"))
    (truth,) = np.load(folder / "motorcycle_disp.npz").values()
    cameras = level_pair(Camera.pinhole((741, 500), (1000, 1000, 370, 250)), 0.2)
    features = process_pair(left, right, cameras, stereo_search=search)
    disparity, true = features.keypoints[:, 0] - features.right_x, at_keypoints(truth, features)
    known = (features.depth > 0) & np.isfinite(true)
    errors = np.abs(disparity - true)[known]
    print(f"{search}: {known.sum()} points, median error {np.median(errors):.3f} px")
    assert known.sum() > 400 and np.median(errors) < 0.3 and (errors < 2).mean() > 0.88
    np.testing.assert_allclose(features.depth[known], 200 / disparity[known], rtol=1e-3)
    assert (features.right_x[features.depth <= 0] == -1).all()


@pytest.mark.parametrize("search", SEARCHES)
def test_raw_stereo_with_distortion_and_a_turned_camera(search):
    lens = Camera.pinhole((640, 480), (520, 520, 325, 236), "plumb_bob", (-0.2, 0.05, 0, 0))
    pixels = np.stack(np.meshgrid(np.arange(640), np.arange(480)), 2).reshape(-1, 2)
    lookup = np.float32(demo.CAMERA.project(lens.normalise(pixels))).reshape(480, 640, 2)
    right_pose = np.eye(4)
    right_pose[:3, :3], right_pose[:3, 3] = (
        cv2.Rodrigues(np.array([0.02, -0.03, 0.02]))[0],
        (0.2, 0.01, 0.02),
    )
    renders = (*demo.render(np.eye(4), with_depth=True), demo.render(right_pose)[0])
    left, truth, right = (cv2.remap(image, lookup, None, cv2.INTER_LINEAR) for image in renders)
    cameras = stereo_cameras(lens, lens, np.linalg.inv(right_pose))
    features = process_pair(left, right, cameras, stereo_search=search)
    known = features.depth > 0
    assert known.sum() > 400
    assert np.nanmedian(np.abs(features.depth / at_keypoints(truth, features) - 1)[known]) < 0.005
    wanted = features.undistorted_keypoints[:, 0] - 520 * features.baseline / features.depth
    np.testing.assert_allclose(features.right_x[known], wanted[known], atol=1e-3)


@pytest.mark.parametrize(
    ("search", "disparity", "dtype"),
    [("blocks", 3, np.uint8), ("blocks", 60, np.float32), ("keypoints", 170, np.uint8)],
)
def test_stereo_reach_under_unequal_exposure(photo, search, disparity, dtype):
    views = photo[:, :320], photo[:, disparity : disparity + 320] * 0.7
    left, right = ((view / (255 if dtype == np.float32 else 1)).astype(dtype) for view in views)
    cameras = level_pair(Camera.pinhole((320, 512), (300, 300, 160, 256)), 0.2)
    features = process_pair(left, right, cameras, stereo_search=search)
    right_depth = np.isclose(features.depth, 60 / disparity, rtol=0.1 / disparity)
    assert right_depth[features.keypoints[:, 0] > disparity + 16].mean() > 0.6
    assert right_depth[features.depth > 0].mean() > 0.95


@pytest.mark.parametrize("size", [(1, 1), (9, 9), (40, 17), (400, 12)])
def test_stereo_on_tiny_images(photo, size):
    image = photo[200 : 200 + size[1], : size[0]]
    cameras = level_pair(Camera.pinhole(size, (300, 300, size[0] / 2, size[1] / 2)), 0.2)
    features = process_pair(image, image, cameras)
    assert features.depth.tolist() == [-1] * len(features)


def test_stereo_reaches_the_sides_of_a_fisheye():
    lens = Camera.pinhole((480, 480), (200, 200, 240, 240), "equidistant", (0, 0, 0, 0))
    wall = cv2.GaussianBlur(np.random.default_rng(0).random((300, 300), np.float32), (0, 0), 1.5)
    wall = cv2.normalize(wall, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    rays = lens.normalise(np.indices((480, 480))[::-1].reshape(2, -1).T).reshape(480, 480, 2)
    left, right = (
        cv2.remap(wall, np.float32((rays + (x, 0)) * 60 + 150), None, cv2.INTER_CUBIC)
        for x in (0, 0.05)
    )
    features = process_pair(left, right, level_pair(lens, 0.05))
    beyond_the_pinhole = np.abs(features.undistorted_keypoints[:, 0] - 240) > 250
    depth = features.depth[beyond_the_pinhole & (features.depth > 0)]
    assert len(depth) > 20 and np.median(depth) == pytest.approx(1, abs=0.03)


def test_unusable_calibrations_warn_and_keep_the_features(walk):
    pair = Frame(0, walk[0], camera=demo.CAMERA, right=walk[1], right_camera=demo.CAMERA)
    askew = Camera.pinhole((640, 480), (100, 100, 3000, 240), "equidistant", (0, 0, 0, 0))
    blind = level_pair(askew, 0.1)
    for frame, cause in (
        (replace(pair, camera=blind[0], right_camera=blind[1]), "no ray"),
        (pair, "baseline"),
        (replace(pair, right_camera=None), "both cameras"),
        (Frame(0, walk[0][:300], camera=demo.CAMERA), "640x480"),
    ):
        features, warnings = process(frame)
        assert cause in warnings[-1] and len(features) > 100 and not len(features.depth)


@pytest.mark.parametrize("hole", [0, np.nan, np.inf, -1])
def test_depth_holes_and_edges(extractor, photo, hole):
    image = np.full((512, 512), 2, np.float32)
    image[:, 300:], image[100:110, 100:110] = 3, hole
    points = np.float32([[50, 50], [105, 105], [299.2, 50], [400, 50], [511, 511]])
    depth = sample_depth(replace(extractor(photo), keypoints=points), image, 1, 0.05)
    np.testing.assert_array_equal(depth, [2, np.nan, np.nan, 3, 3])


def test_rgbd_scale_and_right_x(walk):
    frame = Frame(0, walk[0], camera=demo.CAMERA, depth=np.full((240, 320), 10000, np.uint16))
    features, _ = process(frame, depth_scale=0.0002, virtual_baseline=0.1)
    np.testing.assert_allclose(features.depth, 2)
    np.testing.assert_allclose(features.right_x, features.keypoints[:, 0] - 24, atol=1e-3)
