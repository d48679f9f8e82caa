"""The real node in its own process, over real DDS."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support import HAS_ROS_WHEELS, ROOT

if not HAS_ROS_WHEELS:
    pytest.importorskip("rclpy")

from rcl_interfaces.srv import DescribeParameters
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from support.files import differing_fields, read_results, write_bag, write_images, write_kitti
from support.ros_rig import image_message

from superpoint_core import Tracker
from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.sources import demo
from superpoint_ros import conversions


def test_results_carry_the_images_header_and_index_into_each_other(rig, walk, extractor):
    parameters = ROOT / "config" / "frontend.yaml"
    rig.start("--params-file", str(parameters), "-r", "image:=eye/raw", use_sim_time=True)
    camera = rig.camera("eye/raw")
    first, nothing = rig.exchange(camera, image_message(walk[0], 5.0, "eye"))
    second, matches = rig.exchange(camera, image_message(walk[1], 5.1, "eye"))
    assert (second.header.frame_id, second.header.stamp.nanosec) == ("eye", 10**8)
    assert (second.width, second.height, second.frame_index) == (640, 480, 1)
    assert not nothing.indices and nothing.previous_frame_index == nothing.frame_index == 0
    assert matches.verified and len(matches.indices) > 200
    assert matches.previous_stamp == first.header.stamp
    points = np.reshape(second.keypoints, (-1, 2))
    tracker = Tracker()
    wanted = [tracker.update(extractor(image))[0] for image in walk[:2]][1]
    np.testing.assert_array_equal(points, wanted.keypoints)
    np.testing.assert_array_equal(points[matches.indices].ravel(), matches.keypoints)
    before = np.array(first.track_ids)[matches.previous_indices]
    np.testing.assert_array_equal(before, np.array(second.track_ids)[matches.indices])
    assert len(second.descriptors) == len(points) * second.descriptor_size
    assert len(second.binary_descriptors) == len(points) * 32
    assert not (second.depth or second.right_x or second.undistorted_keypoints)

    blank, empty = rig.exchange(camera, image_message(np.zeros_like(walk[0]), 5.2, "eye"))
    assert not blank.keypoints and not empty.indices and blank.descriptor_size == 64
    # No /clock is published, and diagnostics still come.
    rig.wait(lambda: rig.diagnostics.get("processed") == 3)
    assert "int8" in rig.log


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_busy_node_cleanly(rig, walk, number):
    rig.start(lossless=True)
    camera = rig.camera()
    for index in range(50):
        camera.publish(image_message(walk[0], index / 10))
    rig.wait(lambda: rig.features)
    rig.process.send_signal(number)
    assert rig.process.wait(30) == 0
    assert "Traceback" not in rig.log


def test_follows_a_camera_that_comes_late_best_effort_then_returns_compressed(rig, walk):
    rig.start()
    camera = rig.camera(best_effort=True)
    assert rig.exchange(camera, image_message(walk[0], 1))[0].keypoints
    rig.node.destroy_publisher(camera)
    camera = rig.camera("image/compressed", CompressedImage)
    header = conversions.header_message(11 * 10**8, "camera")
    _, matches = rig.exchange(camera, conversions.camera_image_message(walk[1], header, "jpeg"))
    assert len(matches.indices) > 200


def test_reliability_can_be_forced(rig):
    rig.start(input_reliability="best_effort", output_reliability="reliable")
    rig.camera()
    (subscription,) = rig.node.get_subscriptions_info_by_topic(f"{rig.namespace}/image")
    assert subscription.qos_profile.reliability.name == "BEST_EFFORT"


@pytest.mark.parametrize("lossless", [False, True])
def test_a_burst_is_dropped_to_the_newest_frame_or_queued(rig, walk, lossless):
    rig.start(lossless=lossless, any_roll=True, precision="fp32")
    camera = rig.camera()
    for index in range(15):
        camera.publish(image_message(walk[index % 12], index))
    rig.wait(lambda: rig.features and rig.features[-1].header.stamp.sec == 14)
    rig.wait(lambda: rig.diagnostics.get("processed") == len(rig.features))
    assert rig.diagnostics["dropped"] == 15 - len(rig.features)
    assert (len(rig.features) == 15) == lossless


def test_parameters_are_described_checked_and_applied(rig, walk):
    rig.start(search_radius=50)  # an integer where a float is declared
    names = list(NodeSettings.model_fields)
    described = rig.call(DescribeParameters, "describe_parameters", names=names).descriptors
    assert len(described) == len(names) and all(d.description for d in described)
    assert rig.set_parameter("max_keypoints", 50).successful
    for name, value in (("max_keypoints", -1), ("max_keypoints", "many"), ("engine", "torch")):
        assert not rig.set_parameter(name, value).successful
    assert "ratio" in rig.set_parameter("ratio", 7.0).reason
    assert rig.get_parameters(["max_keypoints", "ratio"]) == {"max_keypoints": 50, "ratio": 0.9}
    assert len(rig.exchange(rig.camera(), image_message(walk[0], 1))[0].scores) == 50


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"max_keypoint": 5}, "max_keypoints"),
        ({"weights": "absent.safetensors"}, "absent.safetensors"),
    ],
)
def test_a_mistake_at_start_is_named(rig, parameters, cause):
    rig.spawn(**parameters)
    assert rig.process.wait(60) == 1
    assert cause in rig.log and "Traceback" not in rig.log


def test_reset_and_debug_image(rig, walk):
    rig.start()
    camera = rig.camera()
    first, _ = rig.exchange(camera, image_message(walk[0], 1))
    pictures = rig.listen(Image, "debug_image")
    assert rig.call(Trigger, "reset").success
    time.sleep(0.5)
    second, matches = rig.exchange(camera, image_message(walk[0], 1.1))
    assert not matches.indices and min(second.track_ids) > max(first.track_ids)
    rig.wait(lambda: pictures)
    assert [(p.encoding, p.width, p.header.stamp) for p in pictures] == [
        ("bgr8", 640, second.header.stamp)
    ]


def test_bad_frames_are_counted_and_tracking_goes_on(rig, walk):
    rig.start(lossless=True)
    camera = rig.camera()
    rig.exchange(camera, image_message(walk[0], 1))
    for change in ({"height": 4800}, {"width": 0}, {"width": 10**6}, {"encoding": "h264"}):
        message = image_message(walk[0], 1.05)
        for name, value in change.items():
            setattr(message, name, value)
        camera.publish(message)
    assert len(rig.exchange(camera, image_message(walk[1], 1.1))[1].indices) > 200
    rig.wait(lambda: rig.diagnostics.get("processed") == 2)
    assert (rig.diagnostics["received"], rig.diagnostics["rejected"]) == (6, 4)
    assert "truncated" in rig.log and rig.log.count("skipped a frame") < 4


def test_no_match_crosses_a_break(rig, walk):
    rig.start()
    camera, small = rig.camera(), walk[0][:400, :600].copy()
    script = [
        (walk[0], 10, False),
        (walk[0], 10, True),  # a repeated stamp
        (walk[0], 9, False),  # a looping bag
        (walk[0], 20, False),  # a long gap
        (small, 20.1, False),
        (small, 0, False),
        (small, 0, True),  # a driver that leaves stamps at zero
    ]
    for image, seconds, matched in script:
        assert bool(rig.exchange(camera, image_message(image, seconds))[1].indices) == matched


def test_silence_names_the_topic_and_similar_ones(rig):
    other = rig.node.create_publisher(Image, "camera/image_raw", 1)
    rig.start()
    rig.wait(lambda: other.topic_name in rig.diagnostics.get("message", ""))
    assert f"no image on {rig.namespace}/image" in rig.log


def test_an_all_zero_camera_info_warns_once(rig, walk):
    rig.start()
    info, camera = rig.camera("camera_info", CameraInfo), rig.camera()
    for index in range(3):
        info.publish(CameraInfo(width=index))
        features, _ = rig.exchange(camera, image_message(walk[index], 1 + index / 10))
    assert features.keypoints and not features.undistorted_keypoints
    assert rig.log.count("uncalibrated") == 1


def test_a_dead_partner_costs_only_the_depth(rig, walk):
    rig.start(mode="rgbd", partner_timeout=1.0)
    depth, camera = rig.camera("depth"), rig.camera()
    wall = np.full(walk[0].shape, 1500, np.uint16)
    depth.publish(image_message(wall, 1.01))
    assert set(rig.exchange(camera, image_message(walk[0], 1))[0].depth) == {1.5}
    for index in range(1, 6):
        features, matches = rig.exchange(camera, image_message(walk[index], 1 + index / 10))
        assert matches.indices and not features.depth
    depth.publish(image_message(wall, 2))
    time.sleep(0.3)
    assert rig.exchange(camera, image_message(walk[6], 2))[0].depth
    rig.wait(lambda: rig.diagnostics.get("unpaired") == 5)


def test_a_stopped_subscriber_does_not_block_the_node(rig, walk, tmp_path):

    rig.start(lossless=True)
    code = (
        "import rclpy; from superpoint_ros.msg import Features; rclpy.init();"
        "n = rclpy.create_node('slow');"
        f"n.create_subscription(Features, '{rig.namespace}/features', id, 1);"
        "rclpy.spin(n)"
    )
    slow = subprocess.Popen([sys.executable, "-c", code])
    try:
        rig.wait(lambda: rig.node.count_subscribers(f"{rig.namespace}/features") == 2)
        camera = rig.camera()
        slow.send_signal(signal.SIGSTOP)
        for index in range(130):  # more than the publisher's history holds
            features, _ = rig.exchange(
                camera, image_message(walk[0][:120, :160].copy(), index / 10)
            )
        assert features.frame_index == 129
    finally:
        slow.kill()
        slow.wait()


@pytest.mark.parametrize("mode", ["mono", "stereo", "rgbd"])
def test_live_lossless_results_equal_offline_ones(rig, cli, tmp_path, mode):
    source = ["demo", "--mode", mode, "--max-frames", 15]
    rig.spawn(mode=mode, lossless=True, imu="off")  # as `track` leaves it out
    rig.play(*source, "--rate", 0, "--lockstep", "--wait", 60, "--record", tmp_path / "live")
    cli("track", *source, "--out", tmp_path / "offline")
    assert not differing_fields(tmp_path / "live", tmp_path / "offline" / "results")
    features, _ = read_results(tmp_path / "live")
    assert len(features) == 15 and all(len(f.intrinsics) for f in features)
    assert all((f.depth > 0).sum() > 300 for f in features) == (mode != "mono")


def test_player_publishes_a_compressed_bag_and_reports(rig, walk, tmp_path):
    bag = write_bag(
        tmp_path / "bag", {"/cam/image": walk[:5], "/cam/camera_info": [demo.CAMERA] * 5}
    )
    rig.start(lossless=True)
    said = rig.play(bag, "--compressed", "png", "--stats", "--picture", tmp_path / "tracks.png")
    assert (
        "5 of 5" in said and "latency" in said and (tmp_path / "tracks.png").stat().st_size > 10**4
    )


def test_vins_output(rig, walk, tmp_path):
    rig.start(mode="stereo", lossless=True, vins_layout="fusion")
    clouds, restarts = rig.listen(PointCloud, "vins_features"), rig.listen(Bool, "vins_restart")
    source = write_kitti(tmp_path / "kitti", 4)
    rig.play(source, "--lockstep")
    rig.wait(lambda: len(clouds) == 3)
    assert len(clouds[-1].channels) == 9 and {point.z for point in clouds[-1].points} == {1.0}
    assert set(clouds[-1].channels[1].values) == {0, 1} and not restarts
    rig.play(source, "--lockstep", "--max-frames", 1)
    rig.wait(lambda: restarts)


def test_demo(rig, walk, tmp_path):

    rig.run([sys.executable, "-m", "superpoint_ros.demo", write_images(tmp_path / "own", walk)])
    assert rig.process.wait(120) == 0, rig.log
    assert all(word in rig.log for word in ("frame rate", "latency", "matches"))
    assert (tmp_path / "out" / "demo.png").exists()
