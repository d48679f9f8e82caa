"""The real node on cameras as they come, and on Humble's rclpy."""

import subprocess

import numpy as np
import pytest
from support import HAS_ROS_WHEELS, ROOT

if not HAS_ROS_WHEELS:
    pytest.importorskip("rclpy")

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo
from std_srvs.srv import Trigger
from support import bodies, stage
from support.ros_rig import as_on_humble, image_message
from support.scenes import SMALL, depth_error, moved, pair, view

from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources.image_files import read_mask
from superpoint_ros import conversions, startup

IMAGE, DEPTH = view(moved())
RIGHT = view(moved(0.12))[0]


def latch(rig, topic, camera):
    qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    info = conversions.camera_info_message(camera, camera.size, conversions.header_message(0, ""))
    rig.node.create_publisher(CameraInfo, topic, qos).publish(info)


def test_a_missing_camera_info_is_said_once_and_a_late_one_is_taken(rig):
    rig.start("-r", "image:=eye/image_raw")
    camera = rig.camera("eye/image_raw")
    for seconds in (1, 1.1):
        assert not rig.exchange(camera, image_message(IMAGE, seconds))[0].intrinsics
    assert rig.log.count("no CameraInfo on") == 1 and "/eye/camera_info" in rig.log
    latch(rig, "camera_info", SMALL)
    rig.wait(lambda: f"calibration from {rig.namespace}/camera_info" in rig.log)
    assert rig.exchange(camera, image_message(IMAGE, 1.2))[0].intrinsics[0] == 240


def test_a_60_hz_pair_with_latched_infos_beside_it_and_drops(rig):
    for side, camera in zip("ab", pair(), strict=True):
        latch(rig, f"{side}/camera_info", camera)
    remappings = ("-r", "image:=a/image", "-r", "right/image:=b/image")
    rig.start(*remappings, mode="stereo", lossless=True)
    left, right = rig.camera("a/image"), rig.camera("b/image")
    for index in range(9):
        for publisher, x, dropped in ((left, 0, 2), (right, 0.12, 5)):
            if index != dropped:
                publisher.publish(image_message(view(moved(x + index / 30))[0], 1 + index / 60))
    rig.wait(lambda: len(rig.features) == 8)
    for index, features in zip((0, 1, 3, 4, 5, 6, 7, 8), rig.features, strict=True):
        if index == 5:
            assert not features.depth
        else:
            assert depth_error(features, view(moved(index / 30))[1]) < 0.02
    assert rig.log.count("calibration from") == 2


def test_side_by_side_with_a_file_and_a_warning_that_a_parameter_mends(rig, tmp_path):
    (tmp_path / "c.yaml").write_text(f"K: {list(SMALL.k)}\nbaseline: 12")
    rig.start(mode="stereo", side_by_side=True, calibration=tmp_path / "c.yaml")
    camera, both = rig.camera(), np.hstack([IMAGE, RIGHT])
    for seconds in (1, 1.1):
        rig.exchange(camera, image_message(both, seconds))
    rig.wait(lambda: "baseline of 12 m" in rig.diagnostics.get("message", ""))
    assert rig.diagnostics["level"] == b"\x01" and rig.log.count("implausible") == 1
    assert rig.set_parameter("baseline", 0.12).successful
    assert depth_error(rig.exchange(camera, image_message(both, 1.2))[0], DEPTH) < 0.02


def test_unregistered_depth_is_refused(rig):
    latch(rig, "camera_info", SMALL)
    latch(rig, "raw/camera_info", Camera.pinhole((320, 240), (150, 150, 160, 120)))
    rig.start("-r", "depth:=raw/depth", mode="rgbd")
    depth, camera = rig.camera("raw/depth"), rig.camera()
    depth.publish(image_message(DEPTH, 1))
    assert not rig.exchange(camera, image_message(IMAGE, 1))[0].depth
    rig.wait(lambda: "not registered" in rig.diagnostics.get("message", ""))


def test_the_first_frames_of_a_new_size_are_not_dropped(rig):
    rig.start()
    camera = rig.camera()
    for message in [image_message(IMAGE, 1 + index / 30) for index in range(5)]:
        camera.publish(message)
    rig.wait(lambda: len(rig.features) == 5)
    assert len(rig.matches[3].indices) > 200


def test_with_only_what_humble_has(rig):
    namespace = ["--ros-args", "-r", f"__ns:={rig.namespace}"]
    rig.run([*as_on_humble("superpoint_ros"), *namespace])
    rig.listen_to_results()
    assert rig.set_parameter("max_keypoints", 50).successful
    assert not rig.set_parameter("max_keypoints", -1).successful
    assert len(rig.exchange(rig.camera(), image_message(IMAGE, 1))[0].scores) == 50
    play = [*as_on_humble("superpoint_ros.player"), "demo", "--max-frames", "2", "--lockstep"]
    said = subprocess.check_output([*play, "--stats", *namespace], text=True, timeout=120)
    assert "2 of 2 processed" in said


def test_the_shared_memory_segment_fits_a_container(monkeypatch):
    profile, usage = ROOT / "config" / "fastdds_large_messages.xml", startup.shutil.disk_usage(".")
    for free, segment in ((2**30, 2**26), (2**26, 2**24)):
        monkeypatch.setattr(startup.shutil, "disk_usage", lambda _, n=free: usage._replace(free=n))
        assert f">{segment}<" in startup._fitting_shared_memory(profile).read_text()


def test_the_body_is_named_in_the_diagnostics_and_its_mask_is_saved(rig, tmp_path):
    latch(rig, "camera_info", SMALL)
    rig.start(mode="rgbd", lossless=True, body_mask_file=tmp_path / "masks" / "body.png")
    depth, camera = rig.camera("depth"), rig.camera()
    assert "no body is found" in rig.call(Trigger, "save_mask").message
    frames = stage.film(bodies.drive(12, 0.01), camera=SMALL)[0]
    for index, frame in enumerate(bodies.with_body(frames, "deck 0.3")):
        depth.publish(image_message(frame.depth, 1 + index / 30))
        features = rig.exchange(camera, image_message(frame.image, 1 + index / 30))[0]
    assert (np.array(features.keypoints[1::2]) > 170).mean() < 0.03
    rig.wait(lambda: "`mask`" in rig.diagnostics.get("message", ""))
    assert rig.log.count("robot's own body") == 1
    (tmp_path / "masks").touch()
    assert "cannot write the mask" in rig.call(Trigger, "save_mask").message
    (tmp_path / "masks").unlink()
    assert rig.call(Trigger, "save_mask").success
    mask = read_mask(str(tmp_path / "masks" / "body.png"))
    assert mask[:160].all() and mask[170:].mean() < 0.1
