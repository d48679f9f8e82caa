"""What the back-end node makes of a robot's tf tree, without ROS and on a made-up clock."""

import numpy as np
import pytest
from support.scenes import moved
from support.trees import DESCRIPTION, LENS, MOUNT, link, tree_of

from superpoint_core import InputError
from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL as OPTICAL
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_ros.slam.robot_layout import layout_of
from superpoint_ros.slam.tf_links import DuePose, LinkWriter, plan_links
from superpoint_ros.slam.waiting_frames import Mounting, WaitingFrame, WaitingFrames
from superpoint_ros.slam.work_queue import WorkQueue

MS = 10**6
WHEELS = [("odom", "base_link")]
FOOT = [*DESCRIPTION, ("base_footprint", "base_link")]
HEAD = [("head", "camera_link"), LENS]
BOTH = "map>odom odom>base_link"


def planned(tree, frame="camera_optical", is_metric=True, **given):
    settings = SlamSettings.parse(given)
    layout = layout_of(tree, frame, settings)
    return layout, plan_links(tree, layout, settings, is_metric)


@pytest.mark.parametrize(
    ("static", "moving", "given", "base", "links", "warning"),
    [
        ([], [], {}, "camera_link", "map>odom odom>camera_link", ""),
        ([LENS], [], {}, "camera_link", "map>odom odom>camera_link", ""),
        (DESCRIPTION, [], {}, "base_link", BOTH, ""),
        (DESCRIPTION, [("odom", "person")], {}, "base_link", BOTH, ""),
        (DESCRIPTION, [], {"publish_tf": False}, "base_link", "", ""),
        (DESCRIPTION, [], {"publish_map_tf": False}, "base_link", "odom>base_link", ""),
        (DESCRIPTION, [], {"publish_odom_tf": False}, "base_link", "", "no other node publishes"),
        (FOOT, [], {}, "base_footprint", "map>odom odom>base_footprint", ""),
        (FOOT, [], {"base_frame": "/base_link"}, "base_link", "map>odom odom>base_footprint", ""),
        (HEAD, [("base_link", "head")], {}, "base_link", BOTH, ""),
        (HEAD, [("chassis", "head")], {}, "chassis", "map>odom odom>chassis", ""),
        (HEAD, [("base_link", "head"), *WHEELS], {}, "base_link", "map>odom", ""),
        (DESCRIPTION, WHEELS, {}, "base_link", "map>odom", ""),
        (DESCRIPTION, WHEELS, {"odom_frame": "visual"}, "base_link", "map>odom", ""),
        (DESCRIPTION, WHEELS, {"is_metric": False}, "base_link", "", "has no scale"),
        (DESCRIPTION, [("start", "base_link")], {}, "base_link", "map>start", ""),
        (HEAD, [("r1/odom", "hull"), ("hull", "head")], {}, "hull", "map>r1/odom", ""),
        (
            DESCRIPTION,
            [("o", "base_footprint"), ("base_footprint", "base_link")],
            {"base_frame": "base_link"},
            "base_link",
            "map>o",
            "",
        ),
        ([*DESCRIPTION, *WHEELS], [], {}, "base_link", "map>odom", ""),
        ([*DESCRIPTION, ("odom", "o")], [("o", "base_link")], {}, "base_link", "", "odom -> o"),
        ([*DESCRIPTION, ("earth", "map")], [], {}, "base_link", BOTH, ""),
        (DESCRIPTION, [*WHEELS, ("map", "odom")], {}, "base_link", "", "publishes map -> odom"),
        ([*DESCRIPTION, ("site", "odom")], WHEELS, {}, "base_link", "", "publishes site -> odom"),
        ([*DESCRIPTION, ("map", "odom")], [], {}, "base_link", "odom>base_link", "map -> odom"),
        ([*DESCRIPTION, ("map", "base_link")], [], {}, "base_link", "", "map -> base_link"),
        (DESCRIPTION, [("base_link", "odom")], {}, "base_link", "", "would make a loop"),
        (DESCRIPTION, [("base_link", "map")], {}, "base_link", "odom>base_link", "map hangs from"),
        (DESCRIPTION, [*WHEELS, ("odom", "map")], {}, "base_link", "", "would make a loop"),
        ([*DESCRIPTION, ("world", "base_link")], [], {}, "base_link", "map>odom odom>world", "fix"),
        ([LENS], WHEELS, {}, "camera_link", "", "does not join camera_link to base_link"),
        ([LENS], [("wheel_odom", "hull")], {}, "camera_link", "", "does not join camera_link"),
        (DESCRIPTION, [], {"frame": "sim/camera"}, "camera_link", "", "'sim/camera' is not in tf"),
        (DESCRIPTION, [], {"frame": "camera_link"}, "base_link", BOTH, "'camera_optical' is used"),
        (DESCRIPTION[:1], [], {"frame": "camera_link"}, "base_link", BOTH, "not to be optical"),
        ([("base_link", "cam", MOUNT @ OPTICAL)], [], {"frame": "cam"}, "base_link", BOTH, ""),
    ],
)
def test_the_base_and_our_links_suit_the_tree(static, moving, given, base, links, warning):
    layout, plan = planned(tree_of(static, moving), **given)
    ours = [f"map>{plan.below_map}"] * bool(plan.below_map)
    ours += [f"odom>{plan.below_odom}"] * bool(plan.below_odom)
    assert (layout.base, " ".join(ours)) == (base, links)
    said = " ".join(each.text for each in layout.warnings + plan.warnings)
    assert warning in said and bool(said) == bool(warning)


def test_of_a_drivers_optical_frames_a_cameras_is_taken():
    static = [DESCRIPTION[0]]
    for name, aside in (("accel", 0), ("colour", 0.02)):
        static += [("camera_link", name, moved(y=aside)), (name, f"{name}_optical", OPTICAL)]
    assert planned(tree_of(static), "camera_link")[0].camera == "colour_optical"


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"base_frame": "arm"}, "does not join the images' frame 'camera_optical' to base_frame"),
        ({"odom_frame": "/map"}, "must differ"),
        ({"tf_namespace": "robot 1"}, "not a ROS namespace"),
    ],
)
def test_settings_that_cannot_work_are_named(given, words):
    with pytest.raises(InputError, match=words):
        planned(tree_of(DESCRIPTION), **given)


class Arrivals:
    """Times are in milliseconds."""

    def __init__(self, static, moving):
        self.tree, self.waiting = tree_of(static, moving), WaitingFrames(0.3)

    def at(self, now, *stamps):
        self.waiting.frames += [WaitingFrame(s, s * MS, LENS[1], now / 1000) for s in stamps]
        released = self.waiting.release(self.tree, lambda _: planned(self.tree)[0], now / 1000)
        return {frame.message: found for frame, found in released}


def test_frames_wait_for_a_joint_in_order_and_not_for_ever():
    robot = Arrivals(HEAD, [("base_link", "head", moved(0), 0)])
    assert robot.at(0, 50, 150) == robot.at(290) == {}
    robot.tree.add(link("base_link", "head", moved(1), 100 * MS))
    assert {at: each.base_from_camera[0, 3] for at, each in robot.at(295).items()} == {50: 0.5}
    assert "base_link -> head ends 0.05 s before" in str(robot.at(300)[150])
    assert "ends 4.90 s before" in str(robot.at(5000, 5000)[5000])  # it has stopped: no wait


def test_the_first_frame_waits_for_the_joint_that_makes_the_robot_whole():
    robot = Arrivals(HEAD, [])
    assert robot.at(0, 0) == {}
    robot.tree.add(link("base_link", "head"))
    assert robot.at(10)[0].layout.base == "base_link"


def test_a_filter_that_waits_for_us_is_seldom_waited_for():
    robot, delays, now = Arrivals(DESCRIPTION, WHEELS), [], 0
    for stamp in range(50, 60_000, 50):
        now = max(now, stamp)
        arrival, released = now, robot.at(now, stamp)
        while not released:
            released = robot.at(now := now + 10)
        delays.append(now - arrival)
        robot.tree.add(link("odom", "base_link", None, stamp * MS))
    assert max(delays) <= 310 and np.count_nonzero(delays) <= 4


class Corrections:
    def __init__(self):
        self.tree, self.writer = tree_of(DESCRIPTION, WHEELS), LinkWriter(SlamSettings())

    def see(self, stamp, x):
        mounting = Mounting(planned(self.tree)[0], MOUNT @ OPTICAL, np.eye(4))
        self.writer.due.append(DuePose(stamp * MS, mounting, moved(x), np.eye(4)))
        return self._sent()

    def roll(self, stamp, x):
        self.tree.add(link("odom", "base_link", moved(x), stamp * MS))
        return self._sent()

    def _sent(self):
        messages = self.writer.messages(self.tree, *planned(self.tree))
        return [(each.stamp / MS, round(each.values[0], 6)) for (each,) in messages]


def test_the_correction_is_post_dated_kept_fresh_and_follows_the_clock_back():
    robot = Corrections()
    assert robot.see(50, 3) == []  # until the wheels have come that far
    assert robot.roll(100, 2) == [(350, 2)]
    assert robot.roll(150, 3) == [] and robot.roll(250, 4) == [(550, 2)]
    assert robot.see(150, 4) == [(550.001, 1)]  # a late frame still outranks the repeat
    assert robot.roll(10, 0) == [(310, 1)]


def test_above_a_fixed_odom_the_link_is_not_post_dated():
    robot = Corrections()
    robot.tree.add(link("odom", "base_link", moved(1)), is_static=True)
    assert robot.see(50, 3) == [(50, 2)]


def test_wheels_on_another_clock_are_named():
    robot = Corrections()
    assert not any(robot.see(9000 + index, 0) for index in range(5))
    assert "odom -> base_link ends 9.00 s before" in robot.writer.lasting_fault
    assert robot.roll(9010, 0) == [] and robot.see(9010, 0) and not robot.writer.lasting_fault


def test_a_full_queue_drops_frames_and_never_a_command():
    queue = WorkQueue(2)
    for job in ("reset", 1, 2, "set pose", 3):
        queue.add(job, "detected" if isinstance(job, int) else "command")
    assert (queue.frames, queue.dropped) == (2, 1)
    assert [queue.take(0) for _ in range(5)] == ["reset", 2, "set pose", 3, None]
