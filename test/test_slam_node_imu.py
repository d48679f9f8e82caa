"""The IMU over DDS: as drivers publish it, and as the player does."""

import subprocess

import numpy as np
import pytest
from numpy.linalg import inv
from support import HAS_ROS_WHEELS, launch_double
from support.corridors import BASE_FROM_CAMERA, LOOP, loop_results
from support.files import SECOND, Custom, Record, static_transforms, write_bag
from support.imus import only
from support.scenes import SMALL, moved, pair
from support.trees import DESCRIPTION

if not HAS_ROS_WHEELS:
    pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import Image, Imu
from support.robot import LATCHED, Robot, pose_of
from support.ros_rig import running
from tf2_msgs.msg import TFMessage

from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.sources import demo
from superpoint_core.sources.imu.rendered import GYROSCOPE_BIAS, MOUNT
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.conversions import imu_messages
from superpoint_ros.msg import Features, TrackingState


def halves(samples):
    """As a RealSense's, in optical axes; its accelerometer is the slower one."""
    gyro, accelerometer = (
        imu_messages(each, "imu_optical", MOUNT[:3, :3])
        for each in (samples, only(samples, slice(None, None, 2)))
    )
    for message in gyro:
        message.linear_acceleration = type(message.linear_acceleration)()
    for message in accelerometer:
        message.angular_velocity = type(message.angular_velocity)()
    return gyro, accelerometer


def darken(message):
    for name in message.get_fields_and_field_types():
        if hasattr(values := getattr(message, name), "typecode") and name != "intrinsics":
            del values[:]


def test_a_split_best_effort_imu_levels_the_frames_and_bridges_blindness(rig):
    """It comes in batches, and the frames 20 to 22 never arrive."""
    board = ("camera_optical", "imu_optical", moved(*MOUNT[:3, 3]))
    robot = Robot(rig).describe(*DESCRIPTION, board).start(imu="accel,gyro", lossless=False)
    publishers = [rig.camera(name, Imu, True, 1000) for name in ("gyro", "accel")]
    predicted, samples = rig.listen(Odometry, "imu_odometry"), LOOP.imu_samples()
    queues, blind, last = halves(samples), range(40, 44), 50
    for index in range(last + 1):
        for publisher, queue in zip(publishers, queues, strict=True):
            while stamp_of(queue[0]) <= LOOP.stamp(index) + 21_000_000:
                publisher.publish(message := queue.pop(0))
        if index not in (20, 21, 22):
            robot.show(
                loop_results()[index], LOOP.stamp(index), change=darken if index in blind else None
            )
    sent = np.count_nonzero(samples.stamps <= stamp_of(message))
    rig.wait(lambda: rig.diagnostics["imu_samples"] == sent and rig.diagnostics["received"] == 48)
    assert rig.diagnostics["imu_used"] == rig.diagnostics["gravity_aligned"] == 1
    bias = [rig.diagnostics[f"gyroscope_bias_{axis}"] for axis in "xyz"]
    np.testing.assert_allclose(bias, MOUNT[:3, :3] @ GYROSCOPE_BIAS, atol=0.002)
    assert abs(rig.diagnostics["imu_time_shift"]) < 0.005

    def true_at(stamp):
        return LOOP.walk.pose_at(stamp / SECOND - 1) @ inv(BASE_FROM_CAMERA)

    # The base is pitched by the camera's mount, and `map` is level all the same.
    assert abs((up := true_at(LOOP.stamp(last))[2, :3])[0]) > 0.15
    np.testing.assert_allclose(robot.pose_at(LOOP.stamp(last))[2, :3], up, atol=0.02)
    states = {state.frame_index: state for state in robot.states}
    assert all(states[i].state == TrackingState.DEAD_RECKONING and states[i].has_imu for i in blind)
    start, end = (LOOP.stamp(index) for index in (blind[0] - 1, blind[-1]))
    before = robot.odometry_at(start)
    assert robot.odometry_at(end).pose.covariance[0] > before.pose.covariance[0]
    between = [each for each in predicted if start < stamp_of(each) <= end]
    stamps = list(map(stamp_of, between))
    assert len(between) > 4 * len(blind) and stamps == sorted(set(stamps))
    for each in (*between, robot.odometry_at(end)):
        step = inv(pose_of(before.pose.pose)) @ pose_of(each.pose.pose)
        np.testing.assert_allclose(step, inv(true_at(start)) @ true_at(stamp_of(each)), atol=0.04)
    robot.says("no IMU message on")


def test_both_nodes_take_the_players_imu_and_the_network_runs_on_demand(rig, monkeypatch, tmp_path):
    arguments = {"namespace": rig.namespace, "mode": "stereo", "lossless": True, "imu": "cam/imu"}
    commands, _ = launch_double.launch(monkeypatch, tmp_path, "slam.launch.py", **arguments)
    robot, frames = Robot(rig), 20
    with running(commands["frontend"], tmp_path / "frontend.log"):
        robot.attach(commands["backend"])
        features, paths = rig.listen(Features, "features"), rig.listen(Path, "path")
        play = rig.play_command("demo", "--mode=stereo", "--lockstep", "--wait=60")
        play.insert(play.index("--ros-args"), f"--max-frames={frames}")
        subprocess.run([*play, "-r", "imu:=cam/imu"], check=True, timeout=300)
        rig.wait(lambda: len(robot.odometry) == len(robot.states) == len(features) == frames)
        assert robot.states[-1].has_imu and robot.states[-1].gravity_aligned
        rig.watched = "frontend"
        rig.wait(lambda: rig.diagnostics.get("processed") == frames)
    assert rig.diagnostics["with_imu"] == frames
    assert (
        0 < sum(any(each.scores) for each in features) == rig.diagnostics["detected"] < frames / 2
    )
    rig.wait(lambda: paths and len(paths[-1].poses) == frames)
    first, last = (pose_of(paths[-1].poses[index].pose) for index in (0, -1))
    true = BODY_FROM_OPTICAL @ demo.pose_at(frames - 1) @ BODY_FROM_OPTICAL.T
    np.testing.assert_allclose(inv(first) @ last, true, atol=0.015)


def imu_record(stamp):
    def make(kinds, header):
        vector, zeros = kinds["geometry_msgs/msg/Vector3"], np.zeros(9)
        turn, force = vector(stamp / SECOND, 0.0, 0.0), vector(0.0, 0.0, 9.8)
        orientation = kinds["geometry_msgs/msg/Quaternion"](0.0, 0.0, 0.0, 1.0)
        return kinds["sensor_msgs/msg/Imu"](header, orientation, zeros, turn, zeros, force, zeros)

    return Record(Custom(make), stamp, frame_id="board")


def test_the_player_finds_a_bags_pair_and_passes_on_its_imu_and_tf(rig, tmp_path):
    stamps, image = (
        range(SECOND - 10**8, SECOND + 4 * 10**8, 10**7),
        np.zeros(SMALL.size[::-1], "u1"),
    )
    wheels = [Record(static_transforms(("odom", "base", moved(at / SECOND))), at) for at in stamps]
    topics = {"/r1/cam/imu": list(map(imu_record, stamps)), "/r1/tf": wheels}
    topics["/r1/tf_static"] = [
        static_transforms(("base", child, moved(z=1))) for child in ("camera", "board")
    ]
    topics["/r2/tf_static"] = [static_transforms(("base", "laser", moved()))]
    for side, camera in zip(("left", "right"), pair(), strict=True):
        topics[f"/r1/cam/{side}/image_rect"] = [image] * 3
        topics[f"/r1/cam/{side}/camera_info"] = [camera] * 3
    kinds = {"image": Image, "right/image": Image, "imu": Imu, "tf": TFMessage}
    heard = {topic: [] for topic in (*kinds, "tf_static")}
    for topic, messages in heard.items():
        qos = 500 if topic in kinds else LATCHED
        rig.node.create_subscription(kinds.get(topic, TFMessage), topic, messages.append, qos)
    rig.play(write_bag(tmp_path / "bag", topics), "--wait", 60)
    rig.wait(lambda: len(heard["image"]) == len(heard["right/image"]) == 3 and heard["tf_static"])
    assert [each.child_frame_id for each in heard["tf_static"][0].transforms] == ["camera", "board"]
    rig.wait(lambda: min(len(heard["imu"]), len(heard["tf"])) > 32)
    for stamp, sample, links in zip(stamps, heard["imu"], heard["tf"], strict=False):
        assert (stamp_of(sample), sample.header.frame_id) == (stamp, "board")
        assert sample.angular_velocity.x == stamp / SECOND
        assert links.transforms[0].transform.translation.x == stamp / SECOND
