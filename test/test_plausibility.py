"""Inputs that cannot be right give one warning each, and right ones give none."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image
from support import stage
from support.files import read, summary, write_bag
from support.scenes import SMALL, depth_error, moved, pair, process, view

from superpoint_core import match
from superpoint_core.frame import Frame
from superpoint_core.frontend.verification import is_beyond_chance
from superpoint_core.geometry.cameras import Camera

IMAGE, DEPTH = view(moved())
RIGHT = view(moved(0.12))[0]
STEREO = Frame(0, IMAGE, camera=pair()[0], right=RIGHT, right_camera=pair()[1])
LENS = Camera.pinhole((320, 240), (240, 240, 159.5, 119.5), d=(-0.28, 0.07, 0, 0))
OFF_CENTRE = Camera.pinhole((320, 240), (138, 138, 80, 60))
TILTED = replace(pair()[1], r=tuple(moved(turn=(0.03, 0, 0))[:3, :3].ravel()))


@pytest.mark.parametrize(
    ("frame", "kind", "fix"),
    [
        (replace(STEREO, right_camera=pair(12)[1]), "baseline", "set `baseline`"),
        (replace(STEREO, right_camera=pair(0.00012)[1], image=IMAGE), "baseline", "unit"),
        (replace(STEREO, image=RIGHT, right=IMAGE), "swapped_cameras", "exchange"),
        (replace(STEREO, right=view(moved(y=0.12))[0]), "vertical_cameras", "Calibrate"),
        (replace(STEREO, right=np.roll(RIGHT, 5, 0)), "stereo_rows", "calibrate"),
        (replace(STEREO, right=IMAGE), "same_images", "topics"),
        (replace(STEREO, right_camera=TILTED), "rectified_images", "set `rectified`"),
        (Frame(0, IMAGE, camera=LENS, named_rectified=True), "rectified_images", "set `rectified`"),
        (Frame(0, IMAGE, depth=DEPTH * 1000), "depth_range", "depth_scale"),
        (Frame(0, IMAGE, depth=np.uint16(DEPTH)), "depth_range", "depth_scale"),
        (Frame(0, IMAGE, camera=OFF_CENTRE), "principal_point", "another size"),
        (
            Frame(0, IMAGE, camera=Camera.pinhole((0, 0), (3.6, 3.6, 160, 120))),
            "focal_length",
            "pixels",
        ),
        (Frame(0, IMAGE, camera=SMALL.fitted_to((640, 480))), "calibration_size", "640x480"),
    ],
)
def test_one_warning_with_its_fix(frame, kind, fix):
    result, (warning,) = process(frame, replace(frame, stamp=10**8))
    assert result.warnings == ((kind, warning),) and fix in warning
    if kind.endswith("_cameras"):
        assert set(result.features.depth) == {-1}


@pytest.mark.parametrize(
    ("frame", "settings"),
    [
        (STEREO, {}),
        (replace(STEREO, named_rectified=True), {}),
        (replace(STEREO, right_camera=TILTED), {"rectified": True}),
        (Frame(0, IMAGE, camera=replace(OFF_CENTRE, cropped=True)), {}),
        (replace(STEREO, image=IMAGE * 0, right=IMAGE * 0), {}),
    ],
)
def test_a_right_input_gives_none(frame, settings):
    assert process(frame, replace(frame, stamp=10**8), **settings)[1] == []


def test_projector_dots(rng):
    dots = np.zeros(IMAGE.shape, np.float32)
    dots.flat[rng.integers(dots.size, size=700)] = 500
    dots = cv2.GaussianBlur(dots, (0, 0), 1)
    lit = (np.uint8((view(moved(x))[0] * 0.5 + dots).clip(0, 255)) for x in (0, 0.05))
    (warning,) = process(*(Frame(n * 10**8, image) for n, image in enumerate(lit)))[1]
    assert "turn the emitter off" in warning


def test_a_warning_reaches_the_log_and_the_summary_once(cli, tmp_path):
    bag = write_bag(tmp_path / "b", {"/image_rect": [IMAGE] * 3, "/camera_info": [LENS]})
    said = cli("track", bag, "--out", tmp_path)
    (warning,) = summary(tmp_path)["notes"]
    assert (
        summary(tmp_path)["warnings"] == {"rectified_images": warning} and said.count(warning) == 1
    )


@pytest.mark.parametrize(
    ("agreeing", "of", "wanted"), [(14, 24, 0), (20, 28, 0), (16, 16, 1), (30, 90, 1)]
)
def test_a_handful_is_verified_only_if_none_contradicts_it(agreeing, of, wanted):
    assert is_beyond_chance(agreeing, of) == wanted


@pytest.mark.parametrize("turns", [1, 2, 3])
def test_chance_matches_of_a_turned_view_are_not_verified(extractor, turns):
    turned = extractor(np.rot90(view(moved(0.05))[0], turns))
    for binary in (False, True):
        matches = match(extractor(IMAGE), turned, binary=binary)
        assert not matches.verified or len(matches) >= 25


@pytest.mark.parametrize(("tag", "turns"), [(6, 1), (8, 3), (3, 2), (6, 0)])
def test_a_photo_on_its_side_matches_in_its_stored_pixels(tmp_path, tag, turns):
    square, exif = IMAGE[:, 40:280], Image.Exif()
    exif[0x0112] = tag  # which the last case has without being turned
    Image.fromarray(square).save(tmp_path / "0.jpg", quality=95)
    Image.fromarray(np.rot90(square, turns)).save(tmp_path / "1.jpg", quality=95, exif=exif)
    matches = process(*read(tmp_path)[1])[0].matches
    wanted = matches.previous_keypoints
    for _ in range(turns):
        wanted = np.c_[wanted[:, 1], 239 - wanted[:, 0]]
    assert len(matches) > 200 and np.median(np.abs(matches.keypoints - wanted)) < 0.2


@pytest.mark.parametrize(("times", "is_too_far"), [(3, False), (10, True), (100, True)])
def test_a_scene_too_far_for_the_baseline(times, is_too_far):
    (frame,), _ = stage.film([(stage.demo_room(times), moved())], "stereo", baseline=0.05)
    warnings = dict(process(frame)[0].warnings)
    assert list(warnings) == ["far_scene"] * is_too_far
    assert all("too far for this baseline" in text for text in warnings.values())


def test_depth_along_the_ray():
    image, depth = view(moved(), LENS)
    rays = LENS.normalise(np.indices(LENS.size[::-1])[::-1].reshape(2, -1).T)
    distances = np.float32(depth * np.sqrt(1 + (rays**2).sum(axis=1)).reshape(depth.shape))
    frame = Frame(0, image, camera=LENS, depth=distances)
    assert depth_error(process(frame)[0].features, depth) > 0.03
    assert depth_error(process(frame, depth_along_ray=True)[0].features, depth) < 0.002
    result, (warning,) = process(replace(frame, camera=None), depth_along_ray=True)
    assert not len(result.features.depth) and "needs the camera's calibration" in warning
