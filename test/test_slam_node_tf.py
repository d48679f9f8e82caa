"""The back-end node over DDS, beside a stand-in robot that has a tf tree of its own."""

import numpy as np
import pytest
from support import HAS_ROS_WHEELS, launch_double
from support.scenes import SMALL, moved
from support.trees import DESCRIPTION, LENS, MOUNT

if not HAS_ROS_WHEELS:
    pytest.importorskip("rclpy")

from sensor_msgs.msg import CameraInfo
from support.robot import (
    FRAMES,
    PERIOD,
    Robot,
    base_at,
    camera_view,
    drive,
    pose_of,
    results_along,
    stamp_at,
)
from support.ros_rig import running

from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.conversions import camera_info_message, header_message, image_message
from superpoint_ros.msg import TrackingState

LAST, END = stamp_at(FRAMES - 1), base_at(FRAMES - 1)
LEAD = 300_000_000
BOTH = {("map", "odom"), ("odom", "base_link")}


def assert_near(pose, true):
    np.testing.assert_allclose(pose, true, atol=0.015)


def test_camera_front_end_and_back_end_beside_wheels(rig, monkeypatch, tmp_path):
    """The wheels slip for a while, and later the light goes out."""
    arguments = {"namespace": rig.namespace, "mode": "rgbd", "lossless": True, "planar": True}
    commands, _ = launch_double.launch(monkeypatch, tmp_path, "slam.launch.py", **arguments)
    robot, blind, frames = Robot(rig).describe(*DESCRIPTION), range(12, 18), 24
    start, last = moved(5, 2, turn=(0, 0, 1)), stamp_at(frames - 1)
    with running(commands["frontend"], tmp_path / "frontend.log"):
        robot.attach(commands["backend"])
        info, depths, images = (
            rig.camera("camera_info", CameraInfo),
            rig.camera("depth"),
            rig.camera(),
        )
        rig.wait(lambda: rig.node.count_publishers("features"))
        for index in range(frames):
            header = header_message(stamp_at(index), "camera_optical")
            wheels = start @ base_at(index + min(index, 10))
            image, depth = camera_view(base_at(index) @ MOUNT)
            robot.move(stamp_at(index), ("odom", "base_link", wheels))
            info.publish(camera_info_message(SMALL, SMALL.size, header))
            depths.publish(image_message(np.float32(depth), header))
            images.publish(image_message(image * np.uint8(index not in blind), header))
            rig.wait(lambda: len(robot.states) > index)  # noqa: B023
    end = start @ base_at(frames - 1)
    assert_near(robot.last("map", "odom", last + LEAD) @ wheels, end)
    for index in range(frames):
        assert_near(robot.pose_at(stamp_at(index)), start @ base_at(index))
    assert robot.pose_at(last)[2].tolist() == [0, 0, 1, 0]
    bridged = [state.state == TrackingState.DEAD_RECKONING for state in robot.states]
    assert bridged == [index in blind for index in range(frames)]
    assert all(state.localized and state.has_wheels for state in robot.states)
    # Our odometry is the camera's alone, so that a filter can fuse it with the wheels'.
    assert_near(pose_of(robot.odometry_at(stamp_at(11)).pose.pose), base_at(11))
    assert not {stamp_of(each) for each in robot.odometry} & set(map(stamp_at, blind))
    # With the camera gone, the correction stays ahead of the wheels.
    robot.move(last + 10**9, ("odom", "base_link", wheels))
    assert_near(robot.last("map", "odom", last + 10**9 + LEAD) @ wheels, end)
    assert list(robot.ours) == [("map", "odom")]
    robot.says("another node publishes odom -> base_link, so only map -> odom")


def test_wheels_that_start_later_under_another_name_get_the_link(rig):
    robot = Robot(rig).describe(*DESCRIPTION).start(transform_tolerance=2)
    robot.show_all(drive()[:5])
    assert_near(robot.last("odom", "base_link", stamp_at(4)), base_at(4))
    robot.move(stamp_at(4), ("wheel_odom", "base_link", moved()))
    robot.says("another node publishes wheel_odom -> base_link")
    for index in range(5, FRAMES):
        robot.move(stamp_at(index), ("wheel_odom", "base_link", base_at(index - 4)))
        robot.show(drive()[index], stamp_at(index))
    assert_near(robot.last("map", "wheel_odom", LAST + 2 * 10**9), base_at(4))
    assert [len(robot.ours[each]) for each in BOTH] == [5, 5]
    robot.move(LAST, ("map", "wheel_odom", moved(7)))  # and then a localiser starts
    robot.says("map -> wheel_odom is not published, as another node publishes map -> wheel_odom")
    assert rig.diagnostics["level"] == b"\1" and not rig.diagnostics["publishes_map_tf"]


def test_a_filter_that_follows_our_odometry_is_not_echoed(rig):
    robot = Robot(rig).describe(*DESCRIPTION).start(lossless=False, publish_odom_tf=False)
    for index, result in enumerate(drive()):
        robot.show(result, stamp_at(index))
        filtered = pose_of(robot.odometry_at(stamp_at(index)).pose.pose) @ moved(y=index / 100)
        robot.move(stamp_at(index), ("odom", "base_link", filtered))
    assert_near(pose_of(robot.odometry_at(LAST).pose.pose), END)
    assert_near(robot.last("map", "odom", LAST + LEAD) @ filtered, END)
    assert list(robot.ours) == [("map", "odom")]


def test_a_head_that_turns_leaves_the_base_still(rig):
    def head(index):
        return moved(turn=(0, 0, np.radians(index))) @ MOUNT

    robot = Robot(rig).describe(("head", "camera_link"), LENS).start()
    robot.move(stamp_at(0) - PERIOD // 2, ("base_link", "head", head(-0.5)))
    for index, result in enumerate(results_along(map(head, range(FRAMES)))):
        robot.show(result, stamp_at(index), waits=False)  # the joint's next sample comes after it
        robot.move(stamp_at(index) + PERIOD // 2, ("base_link", "head", head(index + 0.5)))
    robot.last("odom", "base_link", LAST)
    assert_near([pose for _, pose in robot.ours["odom", "base_link"]], [np.eye(4)] * FRAMES)
    assert set(robot.ours) == BOTH


def test_nothing_is_hung_from_odom_before_the_description_has_come(rig):
    driver, robot = Robot(rig).describe(LENS), Robot(rig).start()
    robot.show_all(drive()[:3])
    assert robot.odometry_at(stamp_at(2)).child_frame_id == "camera_link"
    robot.describe(("base_footprint", "base_link", moved(z=0.1)), DESCRIPTION[0])
    for index in range(3, FRAMES):
        robot.show(drive()[index], stamp_at(index))
    began = next(index for index, state in enumerate(robot.states) if state.resets)
    assert_near(robot.last("odom", "base_footprint", LAST), base_at(FRAMES - 1 - began))
    assert set(driver.ours) == {("map", "odom"), ("odom", "base_footprint")}


def test_global_tf_with_a_static_map_and_images_in_the_body_frame(rig):
    """Its frames have names of their own, as other tests share these topics."""
    world, odom, base, body, eye = (
        f"{rig.namespace[1:]}/{name}" for name in ("map", "odom", "base_link", "camera_link", "eye")
    )
    robot = Robot(rig, "/").describe((world, odom), (base, body, MOUNT), (body, eye, LENS[2]))
    robot.start(map_frame=world, odom_frame=odom).show_all(drive(), f"/{body}")
    assert_near(robot.last(odom, base, LAST), END)
    assert len(robot.ours[odom, base]) == FRAMES and (world, odom) not in robot.ours
    robot.says(f"is not optical, so {eye!r} is used")
    robot.says(f"another node publishes {world} -> {odom}")


def test_the_launch_file_says_where_tf_is(rig, monkeypatch, tmp_path):
    arguments = {"namespace": rig.namespace, "mode": "rgbd", "lossless": True, "rviz": True}
    arguments |= {"tf_namespace": "body", "publish_map_tf": False, "base_frame": "base_link"}
    commands, _ = launch_double.launch(monkeypatch, tmp_path, "slam.launch.py", **arguments)
    assert {"/tf:=body/tf", "/tf_static:=body/tf_static"} < set(commands["rviz2"])
    upside_down = MOUNT @ moved(turn=(np.pi, 0, 0))
    robot = Robot(rig, "body/").describe(("base_footprint", "base_link", moved(z=0.1)))
    robot.start(program=commands["backend"] + ["--"])
    results = results_along([base_at(index) @ upside_down for index in range(8)])
    robot.show(results[0], stamp_at(-1))
    assert robot.states[0].state == TrackingState.REJECTED
    assert "does not join the images' frame 'camera_optical'" in robot.states[0].warnings[0]
    robot.describe(("base_link", "camera_link", upside_down), LENS).show_all(results)
    assert_near(robot.last("odom", "base_footprint", stamp_at(7)), base_at(7) @ moved(z=-0.1))
    assert robot.odometry[0].child_frame_id == "base_link" and len(robot.ours) == 1
