"""Depth from rigs as they come: other units, unregistered, vertical, or without a baseline."""

import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.files import (
    Custom,
    Record,
    compressed,
    read,
    read_results,
    static_transforms,
    summary,
    transform,
    write_bag,
    write_images,
)
from support.scenes import SMALL, depth_error, moved, pair, process, view

from superpoint_core.frame import Frame
from superpoint_core.geometry.cameras import Camera

IMAGE, DEPTH = view(moved())
NARROW = Camera.pinhole((320, 240), (380, 380, 159.5, 119.5))
DEPTH_POSE = moved(-0.2, 0.02, 0.01, (0.02, 0.05, 0))


@pytest.mark.parametrize(
    ("depth", "unit", "given"),
    [
        (np.uint16(DEPTH * 1000), 0, 0),
        (DEPTH, 0, 0),
        (np.uint16(DEPTH * 5000), 0.0002, 0),
        (np.uint16(DEPTH * 1000), 0.0002, 0.001),
        (DEPTH * 1000, 0, 0.001),
        (np.int32(DEPTH * 10**5), 0, 1e-5),
    ],
)
def test_a_given_depth_scale_wins_in_any_encoding(depth, unit, given):
    frame = Frame(0, IMAGE, camera=SMALL, depth=depth, depth_unit=unit)
    result, warnings = process(frame, depth_scale=given)
    assert depth_error(result.features, DEPTH) < 0.002 and not warnings


def test_a_saturated_depth_is_none():
    result, _ = process(Frame(0, IMAGE, depth=np.full((240, 320), 65535, np.uint16)))
    assert set(result.features.depth) == {-1}


@pytest.mark.parametrize(("flags", "used"), [([], 0.0002), (["--depth-scale", 0.001], 0.001)])
def test_the_summary_names_the_scale_that_was_used(cli, tmp_path, flags, used):
    for name, image in (("rgb", IMAGE), ("depth", np.full((240, 320), 4000, np.uint16))):
        write_images(tmp_path / name, [image])
        (tmp_path / f"{name}.txt").write_text(f"1.0 {name}/0000.png")
    cli("track", tmp_path, "--out", tmp_path / "out", *flags)
    assert summary(tmp_path / "out")["settings"]["depth_scale"] == used
    assert np.median(read_results(tmp_path / "out/results")[0][0].depth) == pytest.approx(
        4000 * used
    )


@pytest.mark.parametrize("down", [0.12, -0.12])
@pytest.mark.parametrize("search", ["blocks", "keypoints"])
def test_a_vertical_pair(down, search):
    below = replace(SMALL, p=(*SMALL.p[:7], -240 * down, *SMALL.p[8:]))
    frame = Frame(0, IMAGE, camera=SMALL, right=view(moved(y=down))[0], right_camera=below)
    result, warnings = process(frame, stereo_search=search)
    assert depth_error(result.features, DEPTH) < 0.02 and not warnings


@pytest.mark.parametrize("right_camera", [SMALL, pair(12)[1], pair(0.12)[1]])
def test_a_given_baseline_wins(right_camera):
    frame = Frame(0, IMAGE, camera=SMALL, right=view(moved(0.12))[0], right_camera=right_camera)
    result, warnings = process(frame, baseline=0.12)
    assert depth_error(result.features, DEPTH) < 0.02 and not warnings


def stereo_without_baseline(**more):
    return {
        "/left/image": [Record(IMAGE, frame_id="left")],
        "/right/image": [Record(view(moved(0.12))[0], frame_id="right")],
        "/left/camera_info": [SMALL],
        "/right/camera_info": [SMALL],
        **more,
    }


def test_no_trajectory_without_a_baseline(cli, tmp_path):
    bag = write_bag(tmp_path / "b", stereo_without_baseline())
    said = cli("track", bag, "--out", tmp_path, "--trajectory", tmp_path / "t", status=1)
    assert "Set `baseline`" in said and "no baseline" in summary(tmp_path)["notes"][0]
    assert not (tmp_path / "t").exists()


@pytest.mark.parametrize("storage", ["mcap", "ros1"])
def test_a_baseline_from_tf(tmp_path, storage):
    body = moved(1, 2, 3, (1, 0, 1))
    tf = static_transforms(("base", "left", body), ("base", "right", body @ moved(0.12)))
    topics = stereo_without_baseline(**{"/tf_static": [tf]})
    bag = write_bag(tmp_path / ("b.bag" if storage == "ros1" else "b"), topics, storage)
    assert depth_error(process(*read(bag, mode="stereo")[1])[0].features, DEPTH) < 0.02


def unregistered():
    image, truth = view(moved(), NARROW)
    topics = {
        "/color/image": [Record(image, frame_id="color")],
        "/depth/image": [Record(np.uint16(view(DEPTH_POSE)[1] * 1000), frame_id="depth")],
        "/color/camera_info": [NARROW],
        "/depth/camera_info": [SMALL],
    }
    return topics, truth


def test_unregistered_depth_is_registered_by_tf(tmp_path):
    topics, truth = unregistered()
    topics["/tf_static"] = [static_transforms(("color", "depth", DEPTH_POSE))]
    result, warnings = process(*read(write_bag(tmp_path / "b", topics), mode="rgbd")[1])
    assert depth_error(result.features, truth) < 0.003 and not warnings


def test_unregistered_depth_is_refused_without_tf(cli, tmp_path):
    bag = write_bag(tmp_path / "b", unregistered()[0])
    result, (warning,) = process(*read(bag, mode="rgbd")[1])
    assert "not registered" in warning and not len(result.features.depth)
    assert "not registered" in cli(
        "track", bag, "--out", tmp_path, "--trajectory", tmp_path / "t", status=1
    )
    assert read(bag, mode="rgbd", registered=True)[1][0].depth is not None


def test_a_drivers_aligned_depth_is_preferred(tmp_path):
    aligned = {"/aligned_depth_to_color/image_raw": [DEPTH]}
    source, _ = read(write_bag(tmp_path / "b", unregistered()[0] | aligned), mode="rgbd")
    assert source.origins["depth"] == "/aligned_depth_to_color/image_raw"


def test_a_bag_of_the_realsense_sdk(tmp_path):
    topics, truth = unregistered()
    colour, depth = "/device_0/sensor_1/Color_0", "/device_0/sensor_0/Depth_0"
    sdk = {
        f"{colour}/image/data": topics["/color/image"],
        f"{colour}/info/camera_info": [replace(NARROW, model="Inverse Brown Conrady")],
        f"{colour}/tf/0": [Custom(lambda kinds, _: transform(kinds, DEPTH_POSE))],
        f"{depth}/image/data": [np.uint16(view(DEPTH_POSE)[1] * 10000)],
        f"{depth}/info/camera_info": [replace(SMALL, model="Brown Conrady")],
        f"{depth}/tf/0": [Custom(lambda kinds, _: transform(kinds, moved()))],
    }

    def with_units(records):
        unit = struct.pack("<f", 1e-4)
        return [(*record[:3], record[3] + unit * record[0].endswith("data")) for record in records]

    bag = write_bag(tmp_path / "b.bag", sdk, "ros1", edit=with_units)
    result, warnings = process(*read(bag, mode="rgbd")[1])
    assert depth_error(result.features, truth) < 0.003 and not warnings


def test_a_ros2_bag_of_the_realsense_sdk(tmp_path):
    colour, depth = "/device_0/sensor_1/Color_0/image", "/device_0/sensor_0/Depth_0/image"
    png = cv2.imencode(".png", np.full((240, 320), 20000, np.uint16))[1].tobytes()
    sdk = {
        f"{colour}/data": [view(moved())[0]],
        f"{colour}/camera_info": [SMALL],
        f"{depth}/data/compressedDepth": [
            compressed("16UC1; compressedDepth png", bytes(12) + png)
        ],
        "/device_0/sensor_0/option/Depth_Units/value": [
            Custom(lambda kinds, _: kinds["std_msgs/msg/String"]("0.000100"))
        ],
    }
    features = process(*read(write_bag(tmp_path / "b", sdk, "sqlite3"), mode="rgbd")[1])[0].features
    assert features.intrinsics[0] == 240 and np.allclose(features.depth, 2)
