"""Folders: the data sets' layouts, and any two that belong together."""

import numpy as np
import pytest
from support import layouts
from support.files import SECOND, read
from support.layouts import POSES, depth, image, put

from superpoint_core import InputError
from superpoint_core.frame import default_depth_unit
from superpoint_core.geometry.rectification import pair_offset
from superpoint_core.sources.opening import base_from_camera
from superpoint_core.sources.trajectories import read_trajectory


def metres(frame):
    return np.median(frame.depth) * (frame.depth_unit or default_depth_unit(frame.depth))


def assert_truth(source, frames):
    truth = read_trajectory(source.ground_truth, source)
    np.testing.assert_allclose([truth.at(frame.stamp) for frame in frames], POSES, atol=1e-6)


def write(folder, pattern, pictures, numbers=range(3)):
    for number, picture in zip(numbers, pictures, strict=True):
        put(folder / pattern.format(number), picture)


@pytest.mark.parametrize(
    ("lay_out", "lens", "period"),
    [
        (layouts.eth3d, (20, 21, 8, 6), 0.04),
        (layouts.openloris, (20, 21, 8, 6), 0.04),
        (layouts.icl_nuim, (481.2, 480, 319.5, 239.5), 1 / 30),
        (layouts.replica, (600, 600, 599.5, 339.5), 1 / 30),
        (layouts.seven_scenes, (525, 525, 320, 240), 1 / 30),
        (layouts.scannet, (20, 21, 8, 6), 5 / 30),
        (layouts.tartanair, (320, 320, 320, 240), 0.1),
    ],
)
def test_a_data_set_brings_its_calibration_depth_unit_and_truth(tmp_path, lay_out, lens, period):
    lay_out(tmp_path)
    source, frames = read(tmp_path, mode="rgbd")
    assert [frame.image.mean() for frame in frames] == [0, 1, 2] and not source.notes
    assert [metres(frame) for frame in frames] == pytest.approx([2] * 3)
    assert frames[0].camera.intrinsics == pytest.approx(lens)
    assert (frames[1].stamp - frames[0].stamp) / SECOND == pytest.approx(period)
    assert_truth(source, frames)
    assert_truth(*read(tmp_path, fps=7))
    assert read(tmp_path, start=period)[1][0].stamp == frames[1].stamp


@pytest.mark.parametrize(
    ("lay_out", "baseline"), [(layouts.tartanair, 0.25), (layouts.openloris, 0.064)]
)
def test_a_data_sets_stereo_pair(tmp_path, lay_out, baseline):
    lay_out(tmp_path)
    source, frames = read(tmp_path, mode="stereo")
    assert [frame.right.mean() for frame in frames] == [100, 101, 102]
    assert pair_offset(frames[0].camera, frames[0].right_camera) == pytest.approx((baseline, 0))
    assert_truth(source, frames)


def test_tartanairs_baseline_holds_for_a_camera_that_is_given(tmp_path):
    layouts.tartanair(tmp_path)
    put(tmp_path / "c.txt", "480 480 320 240")
    frame = read(tmp_path, calibration=tmp_path / "c.txt")[1][0]
    assert (frame.right_camera.k[0], frame.right_camera.p[3]) == (480, -120)


def test_openloris_has_an_imu_and_a_base(tmp_path):
    layouts.openloris(tmp_path)
    source, frames = read(tmp_path)
    np.testing.assert_allclose(frames[0].imu.angular_velocity, [[1, 2, 3]])
    np.testing.assert_allclose(frames[0].imu.acceleration, [[1, -9, 0]])
    np.testing.assert_allclose(source.imu_calibration.camera_from_imu, layouts.CAMERA_FROM_IMU)
    np.testing.assert_allclose(base_from_camera(source, "base_link"), layouts.BASE_FROM_CAMERA)


def test_seven_scenes_depth_is_moved_to_its_colour_camera(tmp_path):
    layouts.seven_scenes(tmp_path)
    put(tmp_path / "camera-intrinsics.txt", "585 0 320\n0 585 240\n0 0 1")
    put(tmp_path / "frame-000001.pose.txt", "-inf -inf -inf -inf\n" * 4)
    source, frames = read(tmp_path)
    assert np.flatnonzero(frames[0].depth[240])[0] == pytest.approx(320 * (1 - 525 / 585), abs=1)
    assert len(read_trajectory(source.ground_truth, source).poses) == 2


def test_a_published_calibration_is_not_taken_for_images_of_another_size(tmp_path):
    layouts.replica(tmp_path)
    put(tmp_path / "results/frame000000.jpg", image(0))
    assert read(tmp_path)[1][0].camera is None


@pytest.mark.parametrize(
    ("first", "second", "mode"),
    [
        ("rgb/{}.png", "depth/{}.png", "rgbd"),
        ("Color/c_{:03}.jpg", "aligned_depth_to_color/d{}.png", "rgbd"),
        ("images/{}.png", "depth/{}.npy", "rgbd"),
        ("{}.png", "depth/{}.png", "rgbd"),
        ("{}-color.png", "{}-depth.png", "rgbd"),
        ("left/{}.png", "right/{}.png", "stereo"),
        ("cam0/data/cam0_{}.png", "cam1/data/cam1_{}.png", "stereo"),
        ("left{}.png", "right{}.png", "stereo"),
    ],
)
def test_plainly_named_pairs_are_found(tmp_path, first, second, mode):
    write(tmp_path, first, map(image, (8, 9, 10)), (8, 9, 10))
    write(tmp_path, second, (depth(n) for n in (8, 10)), (8, 10))
    source, frames = read(tmp_path)
    others = [frame.right if mode == "stereo" else frame.depth for frame in frames]
    assert source.mode == mode and [frame.image.mean() for frame in frames] == [8, 9, 10]
    assert (others[0].mean(), others[1], others[2].mean()) == (16, None, 20)
    assert source.notes == ["1 images have no partner, so no depth"]
    assert len(read(tmp_path, mode="mono")[1]) == 3


@pytest.mark.parametrize(
    ("source", "other"), [("take/a", "take/b"), ("take", "b"), ("take/a", "../b")]
)
@pytest.mark.parametrize("kind", ["depth", "right"])
def test_any_two_folders_can_be_named(tmp_path, monkeypatch, source, other, kind):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "take/a/1700000000.{}00.png", map(image, range(3)))
    write(tmp_path, "take/b/1700000000.{}07.png", map(depth, (5, 6, 7)), (1, 2, 3))
    put(tmp_path / "take/calibration.yaml", "intrinsics: [20, 21, 8, 6]")
    frames = read(source, **{f"{kind}_folder": other})[1]
    others = [getattr(frame, kind) for frame in frames]
    assert (others[0], others[1].mean(), others[2].mean()) == (None, 10, 12)
    assert frames[0].camera.k[0] == 20


def test_two_named_folders_of_a_data_set_keep_its_depth_unit(tmp_path):
    layouts.eth3d(tmp_path)
    source, frames = read(tmp_path / "rgb", depth_folder=tmp_path / "depth")
    assert metres(frames[0]) == pytest.approx(2)
    assert_truth(source, frames)


def test_other_folders_than_a_data_sets_own_do_not_get_its_facts_silently(tmp_path):
    layouts.openloris(tmp_path / "a")
    write(tmp_path, "a/third/{}.png", map(image, range(3)), layouts.TIMES)
    source = read(tmp_path / "a", mode="stereo", right_folder="third")[0]
    assert "fisheye2, not" in source.notes[0]
    layouts.eth3d(tmp_path / "b")
    write(tmp_path, "b/estimated/{}.npy", [np.full((12, 16), 3.0)] * 3, layouts.TIMES)
    assert metres(read(tmp_path / "b", depth_folder="estimated")[1][0]) == 3


def test_folders_that_cannot_be_paired_say_why(tmp_path):
    write(tmp_path, "a/{}.png", map(image, range(3)))
    write(tmp_path, "b/{}.png", map(depth, range(2)), (7, 8))
    write(tmp_path, "c/{}.png", map(image, range(3)), (7, 8, 9))
    for folder, settings, cause in [
        ("", {}, r"a \(3\), .*b \(2\).*--depth-folder"),
        ("a", {"depth_folder": "../b"}, "2 files .* cannot be matched with the 3 images"),
        ("a", {"depth_folder": "../c"}, "not one channel of 16-bit"),
        ("a", {"right_folder": "d"}, "d is not a folder"),
        ("a", {"right_folder": "."}, "own folder"),
        ("a", {"mode": "rgbd"}, "give --depth-folder"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(tmp_path / folder, **settings)
    assert "paired in order" in read(tmp_path / "a", right_folder="../c")[0].notes[0]


def test_pictures_of_depth_and_an_unreadable_guess_do_not_stop_a_folder(tmp_path):
    write(tmp_path, "images/{}.png", map(image, range(3)))
    write(tmp_path, "depth/{}.png", map(image, range(3)))
    put(tmp_path / "camera.txt", "Logitech C920")
    source, frames = read(tmp_path)
    assert (source.mode, len(frames)) == ("mono", 3)
    assert "camera.txt" in source.notes[0] and "not one channel of 16-bit" in source.notes[1]


@pytest.mark.parametrize(
    ("patterns", "several"),
    [
        (["frame-{}.color.png", "frame-{}.mask.png"], True),
        (["cam0_{}.png", "cam1_{}.png"], True),
        (["{}_a.png", "{}_b.png"], True),
        (["frame_{}.png"], False),
        (["{}.25.png", "{}.75.png"], False),
        (["1700000000.{}33.png", "1700000001.{}33.png"], False),
        (["2024-05-01_12-00-0{}.png", "2024-05-01_12-01-0{}.png"], False),
        (["run1_{}.png", "run2_{}.png"], False),
        (["day_{}.png", "night_{}.png"], False),
    ],
)
def test_several_series_in_one_folder_are_said(tmp_path, patterns, several):
    for pattern in patterns:
        write(tmp_path, pattern, map(image, range(6)), range(6))
    source, frames = read(tmp_path)
    assert len(frames) == 6 * len(patterns)
    firsts = ", ".join(pattern.format(0) for pattern in patterns)
    assert [firsts in note for note in source.notes] == [True] * several
