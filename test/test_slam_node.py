"""Camera, front-end and back-end as three processes over DDS; and the frames that they use."""

import signal
import subprocess
from contextlib import contextmanager
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
from support import launch_double
from support.scenes import moved

from superpoint_core import InputError
from superpoint_core.backends.base import Progress
from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL, RobotFrames
from superpoint_core.sources import demo

FRAMES = 20


@contextmanager
def running(command, log):
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0, log.read_text()


@pytest.mark.parametrize(("backend", "mode"), [("reference", "stereo"), ("orbslam3", "rgbd")])
def test_the_path_is_the_true_one(rig, monkeypatch, tmp_path, backend, mode):
    if backend == "orbslam3" and not find_spec("pyorbslam3"):
        pytest.skip("pyorbslam3 is not installed")
    from nav_msgs.msg import Odometry, Path
    from sensor_msgs.msg import PointCloud2
    from support.ros_rig import image_message

    from superpoint_ros.slam.watching import pose_of

    arguments = {"namespace": rig.namespace, "backend": backend, "mode": mode, "lossless": True}
    commands, _ = launch_double.launch(
        monkeypatch, tmp_path, "slam.launch.py", map_frame="world", rviz=True, **arguments
    )
    assert commands["rviz2"][3:5] == ["-f", "world"]
    rig.watched = "backend"
    rig.run(commands["backend"])
    with running(commands["frontend"], tmp_path / "frontend.log"):
        heard, paths = rig.listen(Odometry, "odometry"), rig.listen(Path, "path")
        clouds = rig.listen(PointCloud2, "map_points")
        rig.play("demo", "--mode", mode, "--max-frames", FRAMES, "--lockstep", "--wait", 60)
        rig.wait(lambda: clouds and paths and len(paths[-1].poses) == len(heard) == FRAMES)
        rig.wait(lambda: rig.diagnostics["message"].startswith("tracking"))
        rig.camera().publish(image_message(np.zeros((480, 640), np.uint8), 1 + FRAMES / 30))
        rig.wait(lambda: rig.diagnostics["message"].startswith("lost"))
    assert len(heard) == FRAMES == rig.diagnostics["tracked"] and rig.diagnostics["lost"] == 1
    true = BODY_FROM_OPTICAL @ demo.true_path()[1][:FRAMES] @ BODY_FROM_OPTICAL.T
    assert true[-1, 1, 3] < -0.4  # the camera went to its right
    np.testing.assert_allclose([pose_of(m.pose.pose) for m in heard], true, atol=0.015)
    np.testing.assert_allclose([pose_of(m.pose) for m in paths[-1].poses], true, atol=0.015)
    assert np.median([m.twist.twist.linear.y for m in heard[1:]]) == pytest.approx(-0.7, abs=0.1)
    frames = heard[0].header.frame_id, heard[0].child_frame_id, clouds[-1].header.frame_id
    assert frames == ("odom", "camera_link", "world")
    ahead, _, up = np.frombuffer(clouds[-1].data, "<f4").reshape(-1, 3).T
    assert 2.5 < np.median(ahead) < 5 and np.percentile(up, 2) > -1.3  # the floor is at -1.2


def test_odom_never_jumps_and_a_new_map_starts_at_the_last_pose():
    frames, progress = RobotFrames(), Progress(maps=1, world=7)

    def ahead(second, metres):
        pose = frames.update(second * 10**9, moved(z=metres), BODY_FROM_OPTICAL, progress)
        np.testing.assert_allclose(pose.map_from_odom @ pose.in_odom, pose.in_map, atol=1e-9)
        return pytest.approx((pose.in_map[0, 3], pose.in_odom[0, 3]))

    assert [ahead(1, 5), ahead(2, 6)] == [(0, 0), (1, 1)]
    progress.corrections = 1  # a loop closes
    assert [ahead(3, 7.5), ahead(4, 8.5)] == [(2.5, 2), (3.5, 3)]
    progress.maps, progress.world = 2, 8
    assert [ahead(5, 0), ahead(6, 1)] == [(3.5, 3), (4.5, 4)]
    progress.corrections, progress.world = 2, 7  # the two maps merge
    assert ahead(7, 12) == (7, 5)


def test_the_base_comes_from_the_static_tree(rig, monkeypatch):
    from superpoint_ros.slam import mounting, publishers

    monkeypatch.setattr(mounting, "TFMessage", SimpleNamespace)
    links = [
        publishers._link(0, "footprint", "base_link", moved(z=0.1)),
        publishers._link(0, "base_link", "eye", moved(x=0.3) @ BODY_FROM_OPTICAL),
    ]
    node = SimpleNamespace(
        create_subscription=lambda _, __, add, ___: add(SimpleNamespace(transforms=links))
    )
    for base, name, place in (
        ("", "footprint", (0.3, 0, 0.1)),
        ("base_link", "base_link", (0.3, 0, 0)),
    ):
        found, pose = mounting.Mounting(node, base).of("eye")
        assert found == name
        np.testing.assert_allclose(pose, moved(*place) @ BODY_FROM_OPTICAL, atol=1e-6)
    with pytest.raises(InputError, match="does not join"):
        mounting.Mounting(node, "arm").of("eye")


def test_one_camera_is_refused_by_the_reference_back_end(rig, monkeypatch, tmp_path):
    rig.run(launch_double.launch(monkeypatch, tmp_path, "slam.launch.py")[0]["backend"])
    assert rig.process.wait(60) == 1 and "needs stereo or RGB-D" in rig.log
