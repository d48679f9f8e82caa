"""The back-end node over DDS: closing a loop, saving and extending a map, and localising in it."""

import signal
from functools import partial

import numpy as np
import pytest
from numpy.linalg import inv, norm
from support import HAS_ROS_WHEELS, launch_double
from support.corridors import LOOP, REVISIT, loop_results, true_base
from support.scenes import moved, view
from support.trees import DESCRIPTION

if not HAS_ROS_WHEELS:
    pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import CameraInfo, PointCloud2
from std_srvs.srv import Trigger
from support.robot import LATCHED, Robot, pose_message, pose_of
from support.ros_rig import running

from superpoint_core.slam.map_file import load_map, stored_z_up
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.conversions import camera_info_message, header_message, image_message
from superpoint_ros.msg import LoopClosure
from superpoint_ros.srv import SaveMap

INDEX_AT = {LOOP.stamp(index): index for index in range(len(LOOP))}


@pytest.fixture
def launch(rig, monkeypatch, tmp_path):
    def commands(name, **arguments):
        arguments |= {"namespace": rig.namespace, "lossless": True, "map": tmp_path / "a.spmap"}
        return launch_double.launch(monkeypatch, tmp_path, name, **arguments)[0]

    return commands


def mapping_robot(rig, launch, **arguments):
    command = launch("slam.launch.py", mode="rgbd", **arguments)["backend"]
    return Robot(rig).describe(*DESCRIPTION).start(program=[*command, "--"])


def walk(robot, indices, change=None):
    for index in indices:
        robot.show(loop_results()[index], LOOP.stamp(index), change=change)


def distance(pose, true):
    return norm((pose - true)[:3, 3])


def test_a_real_loop_moves_map_and_not_odom(rig, launch, tmp_path):
    def miscalibrate(message):  # so that the odometry drifts
        message.intrinsics[0] = message.intrinsics[1] = 1.03 * message.intrinsics[0]

    robot, last = mapping_robot(rig, launch, map_save_period=0), len(LOOP) - 1
    loops, paths = rig.listen(LoopClosure, "loop_closures"), rig.listen(Path, "path")
    clouds = rig.listen(PointCloud2, "map_points")
    walk(robot, range(len(LOOP)), miscalibrate)
    robot.last("map", "odom", LOOP.stamp(last))
    in_odom, corrections = (
        np.array([pose for _, pose in robot.ours[link]])
        for link in (("odom", "base_link"), ("map", "odom"))
    )
    true, in_map = np.array([true_base(index) for index in range(len(LOOP))]), corrections @ in_odom
    jumps = [
        norm((inv(poses[:-1]) @ poses[1:] - inv(true[:-1]) @ true[1:])[:, :3, 3], axis=1)
        for poses in (in_map, in_odom)
    ]
    closed = next(index for index, state in enumerate(robot.states) if state.corrections)
    assert closed > 90 and jumps[0][closed - 1] > 0.04 and jumps[1][closed - 1] < 0.015
    assert distance(in_map[last], true[last]) < distance(in_odom[last], true[last]) / 2
    np.testing.assert_allclose(robot.pose_at(LOOP.stamp(last)), in_map[last], atol=1e-6)

    loop = rig.wait(lambda: loops)[0]
    later = INDEX_AT[stamp_of(loop)]
    earlier = INDEX_AT[loop.earlier_stamp.sec * 10**9 + loop.earlier_stamp.nanosec]
    assert later - earlier > 80 and loop.header.frame_id == "base_link"
    np.testing.assert_allclose(pose_of(loop.pose.pose), inv(true[earlier]) @ true[later], atol=0.04)
    deviations = np.sqrt(np.linalg.eigvalsh(loop.pose.covariance.reshape(6, 6)))
    assert 1e-5 < deviations.min() < deviations.max() < 0.1

    # The past is corrected too: before the loop closed, the live poses had the whole drift.
    rig.wait(
        lambda: paths and clouds and stamp_of(paths[-1]) == stamp_of(clouds[-1]) == max(INDEX_AT)
    )
    before = closed - 4
    assert stamp_of(past := paths[-1].poses[before]) == LOOP.stamp(before)
    assert distance(pose_of(past.pose), true[before]) < distance(in_map[before], true[before]) / 2
    assert clouds[-1].width > 2000 and not (tmp_path / "a.spmap").exists()
    rig.process.send_signal(signal.SIGHUP)  # as when its terminal is closed
    assert rig.process.wait(60) == 0 and load_map(tmp_path / "a.spmap").keyframes > 20


def test_it_maps_is_killed_extends_the_map_and_localises(rig, launch, tmp_path):
    path, copy, notes = tmp_path / "a.spmap", tmp_path / "copy.spmap", tmp_path / "notes.txt"
    save = partial(rig.call, SaveMap, "save_map")
    robot = mapping_robot(rig, launch, map_save_period=0.2)
    assert "still empty" in save().message
    walk(robot, range(45))
    notes.write_text("mine")
    refused, saved = save(path=str(notes)), save(path=str(copy))
    assert not refused.success and "set overwrite" in refused.message
    assert saved.success and notes.read_text() == "mine"
    first = load_map(copy)
    rig.wait(lambda: f"saved {first.keyframes} keyframes to {path}" in rig.log)
    robot.end(signal.SIGKILL)
    load_map(path).save(path, z_up=False)  # as `superpoint slam` may have

    robot = mapping_robot(rig, launch, map_save_period=0)
    walk(robot, range(20, 85))
    assert not robot.states[0].localized and len(robot.odometry) > len(robot.poses)
    assert distance(robot.pose_at(LOOP.stamp(84)), true_base(84)) < 0.15
    assert robot.end(signal.SIGINT) == 0
    extended, stored = load_map(path), path.read_bytes()
    assert (extended.identity, extended.pieces, stored_z_up(path)) == (first.identity, 1, False)
    assert extended.keyframes > first.keyframes + 5

    commands = launch("localization.launch.py", max_keypoints=500)
    with running(commands["frontend"], tmp_path / "frontend.log"):
        localise(rig, commands["backend"])
        assert "never changes the map" in save().message
    rig.process.send_signal(signal.SIGINT)
    assert rig.process.wait(60) == 0 and path.read_bytes() == stored


def localise(rig, command):
    """With one camera, which first sees another building."""

    def show(image):
        count = len(robot.states)
        header = header_message(LOOP.stamp(1000 + count), "camera_optical")
        info.publish(camera_info_message(REVISIT.camera, REVISIT.camera.size, header))
        images.publish(image_message(image, header))
        return rig.wait(lambda: robot.states[count:])[0]

    robot = Robot(rig).describe(*DESCRIPTION)
    robot.attach(command)
    clouds = rig.listen(PointCloud2, "map_points", depth=LATCHED)
    assert rig.wait(lambda: clouds)[0].width > 2000  # for a user to point at
    info, images = rig.camera("camera_info", CameraInfo), rig.camera()
    rig.wait(lambda: rig.node.count_publishers("features"))
    assert not any(show(view(moved(0.05 * step), REVISIT.camera)[0]).localized for step in range(4))
    robot.says("not found in the map yet")
    assert not robot.poses and ("map", "odom") not in robot.ours

    states = {index: show(REVISIT.frame(index).image) for index in range(10, 45)}
    found = {index: stamp_of(state) for index, state in states.items() if state.localized}
    assert min(found) < 15 and len(found) > 28 and states[44].metric
    errors = [distance(robot.pose_at(at), true_base(index, REVISIT)) for index, at in found.items()]
    assert max(errors) < 0.25
    links = [robot.last(*link, found[44]) for link in (("map", "odom"), ("odom", "base_link"))]
    np.testing.assert_allclose(links[0] @ links[1], robot.pose_at(found[44]), atol=1e-6)

    # One view alone is not enough, unless a user has pointed near it.
    hints = rig.camera("initialpose", PoseWithCovarianceStamped)
    for count, (offset, is_found) in enumerate([(5.0, False), (0.5, True)], 1):
        assert rig.call(Trigger, "reset").success and rig.call(Trigger, "reset", "frontend").success
        hint = PoseWithCovarianceStamped(header=header_message(0, "map"))
        hint.pose.pose = pose_message(moved(offset) @ true_base(10, REVISIT))
        hints.publish(hint)
        rig.wait(lambda: rig.log.count("at the initialpose") == count)  # noqa: B023
        assert (state := show(REVISIT.frame(10).image)).localized == is_found
    assert distance(robot.pose_at(stamp_of(state)), true_base(10, REVISIT)) < 0.25
