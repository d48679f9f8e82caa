import cv2
import numpy as np
import pytest

from superpoint_core.geometry import homographies as geometry
from superpoint_core.training.noise import NOISE_KINDS, add_noise, motion_blurred
from superpoint_core.training.scene import Scene, Shape
from superpoint_core.training.shapes import CATEGORIES, render_shapes


def box(left, top, right, bottom, grey):
    corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]], float)
    return Shape([(corners, grey)], corners, np.stack([corners, np.roll(corners, 1, 0)], 1))


def test_occlusion_hides_corners_and_makes_junctions():
    scene = Scene()
    assert scene.add(box(10, 10, 50, 50, 1)) and scene.add(box(30, 30, 70, 70, 0.5))
    points = set(map(tuple, scene.points.tolist()))
    assert (50, 50) not in points and {(50, 30), (30, 50)} <= points and len(points) == 9
    # The third box crosses an edge of the first only where the second hides that edge.
    assert scene.add(box(40, 38, 60, 44, 0.2)) and len(scene.points) == 13


def test_rendering_keeps_the_pixel_convention():
    scene = Scene()
    scene.add(box(10.25, 20.5, 30.25, 40.5, 1))
    moments = cv2.moments(scene.render(np.zeros((2, 2), np.uint8), (64, 64))[0])
    centre = moments["m10"] / moments["m00"], moments["m01"] / moments["m00"]
    assert centre == pytest.approx((20.25, 30.5), abs=0.15)


@pytest.mark.parametrize("category", CATEGORIES)
def test_labels_lie_on_corners(rng, category):
    strengths = []
    for _ in range(10):
        image, points = render_shapes(rng, category, (160, 120))
        response = cv2.dilate(cv2.cornerMinEigenVal(image, 5), np.ones((3, 3)))
        strengths += [response[round(y), round(x)] for x, y in points.tolist()]
    assert len(CATEGORIES) == 10 and bool(strengths) == (category not in ("ellipses", "noise"))
    assert not strengths or np.mean(np.array(strengths) > 5e-5) > 0.95


def test_blob_centres(rng):
    assert len(render_shapes(rng, "ellipses", (160, 120), blob_centres=True)[1]) > 0


@pytest.mark.parametrize("kind", list(NOISE_KINDS))
def test_each_noise_changes_the_image(rng, photo, kind):
    clean = photo / np.float32(255)
    noisy = add_noise(rng, clean, {kind: 1})
    assert len(NOISE_KINDS) == 8 and noisy.dtype == np.float32
    assert 0 < np.abs(noisy - clean).mean() < 0.3


def test_motion_blur_moves_no_point():
    dot = np.zeros((21, 21), np.float32)
    dot[10, 10] = 1
    blurred = motion_blurred(dot, 6.3, 0.7)
    np.testing.assert_allclose(blurred, blurred[::-1, ::-1], atol=1e-6)


def test_homographies_stay_within_their_ranges(rng):
    ranges = geometry.HomographyRanges(crop=1, translation=0, scale=1.5, rotation=30, perspective=0)
    warps = np.array([geometry.sample_homography(rng, (320, 240), ranges) for _ in range(500)])
    angles = np.degrees(np.arctan2(warps[:, 1, 0], warps[:, 0, 0]))
    zooms = np.hypot(warps[:, 1, 0], warps[:, 0, 0])
    assert 27 < np.abs(angles).max() <= 30 and 1 / 1.5 <= zooms.min() < zooms.max() <= 1.5
    assert angles.std() == pytest.approx(13.2, abs=1)  # a uniform draw would give 17.3
