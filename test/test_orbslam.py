"""The real ORB-SLAM3 on our features: as a back-end."""

import json
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from support import stage
from support.files import read_results
from support.pose_errors import CHI_SQUARED_99, normalised_errors
from support.scenes import SMALL, moved, view

from superpoint_core.backends.orbslam import process
from superpoint_core.backends.orbslam.canvas import Canvas
from superpoint_core.backends.orbslam.keyframes import Keyframes, Record, Sighting
from superpoint_core.backends.protocol import BackendError
from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.frame import Frame
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources import demo
from superpoint_core.sources.trajectories import Trajectory, read_trajectory, tum_line

pytestmark = pytest.mark.skipif(not find_spec("pyorbslam3"), reason="pyorbslam3 is not installed")
ORBSLAM = BackendSettings.parse({"backend": "orbslam3"})
TRUTH = Trajectory(*demo.true_path())
FISHEYE = Camera.pinhole((400, 300), (330, 330, 199.5, 149.5), "equidistant", (-0.05, 0, 0, 0))


def frame_at(index, camera=FISHEYE):
    image, depth = view(demo.pose_at(index), camera)
    return Frame(round(TRUTH.seconds[index] * 1e9), image, camera=camera, depth=depth)


def follow(frames, mode, rate=10, **settings):
    frontend, path = (
        Frontend(FrontendSettings.parse(settings)),
        PathStatistics(TRUTH, mode == "mono"),
    )
    with closing(Runner(ORBSLAM, mode, waits=True, rate=rate)) as runner:
        estimates = [runner.track(f.stamp, frontend.process(f).features, np.eye(4)) for f in frames]
        poses = [each.pose and each.pose.map_from_body for each in estimates]
        for frame, pose in zip(frames, poses, strict=True):
            path.add(frame.stamp, pose, pose is not None)
        return poses, path.summary(), estimates, runner.map_points()


def test_a_fisheye_with_fewer_points_than_its_start_wants():
    _, summary, _, points = follow(
        [frame_at(i) for i in range(0, 30, 3)], "rgbd", max_keypoints=400
    )
    assert summary["held"] == 1 and summary["ate_m"] < 0.01
    assert len(points) > 200 and 2.5 < np.median(points[:, 2]) < 5


def test_the_canvas_holds_a_half_spheres_rays_up_to_68_degrees(extractor, photo):
    camera = Camera.pinhole((512, 512), (190, 190, 255, 257), "equidistant", (0.003, 0, 0, 0))
    seen = extractor(photo)
    undistorted = camera.undistort(seen.keypoints)
    features = replace(seen, undistorted_keypoints=undistorted, intrinsics=camera.intrinsics)
    canvas = Canvas.fitted(features)
    positions, magnified = canvas.place(features)
    degrees = np.degrees(np.hypot(*(seen.keypoints - (255, 257)).T) / 190)
    assert max(canvas.size) < 1100 and (degrees > 80).any()
    assert np.isfinite(magnified[degrees < 66]).all() and np.isinf(magnified[degrees > 70]).all()
    np.testing.assert_allclose(positions + canvas.origin, undistorted, rtol=1e-4, atol=1e-3)


def test_one_camera():
    frames = [replace(frame_at(index, demo.CAMERA), depth=None) for index in range(0, 36, 3)]
    _, summary, estimates, _ = follow(frames, "mono")
    assert summary["held"] > 0.6 and summary["ate_m"] < 0.02 and estimates[-1].maps == 1


def test_the_final_trajectory_is_its_own(tmp_path):
    frontend = Frontend(FrontendSettings.parse({"max_keypoints": 400}))
    room = stage.box_room(half=2)
    poses = [moved(0.03 * index, turn=(0, 0.12 * index, 0)) for index in range(16)]
    frames, _ = stage.film(((room, pose) for pose in poses), camera=SMALL, depth_noise=0.01)
    with closing(Runner(ORBSLAM, "rgbd", waits=True, rate=10, keeps_every_pose=True)) as runner:
        live = [runner.track(f.stamp, frontend.process(f).features, np.eye(4)) for f in frames]
        final = np.array([pose for _, pose in runner.trajectory()])
        runner._backend._session._worker.call("save_own_trajectory", str(tmp_path / "own.tum"))
    np.testing.assert_allclose(final, read_trajectory(tmp_path / "own.tum").poses, atol=1e-5)
    assert np.abs(final - [each.pose.map_from_body for each in live]).max() > 1e-3


def test_it_gives_no_pose_in_the_dark_and_then_finds_its_map_again():
    frames = [frame_at(index) for index in range(0, 150, 3)]
    dark = range(42, 46)
    for index in dark:
        frames[index] = replace(frames[index], image=frames[index].image * 0)
    poses, summary, estimates, _ = follow(frames, "rgbd", max_keypoints=500)
    assert [index for index, pose in enumerate(poses) if pose is None] == list(dark)
    assert estimates[-1].maps == 1 and summary["held"] == 46 / 50


def test_a_new_size_starts_a_new_map_and_small_images_are_warned_of():
    frames = [frame_at(index, demo.CAMERA if index < 9 else SMALL) for index in range(0, 18, 3)]
    poses, _, estimates, points = follow(frames, "rgbd")
    assert len(points) > 1.3 * len(follow(frames[3:], "rgbd")[3])  # those of both maps
    kinds = [[warning.kind for warning in each.warnings] for each in estimates]
    assert kinds == [[]] * 3 + [["small_image", "new_map"]] + [["small_image"]] * 2
    assert estimates[3].twist is None and estimates[3].pose.odom_covariance[0, 0] > 0.9
    after = np.linalg.inv(demo.pose_at(9)) @ demo.pose_at(15)
    np.testing.assert_allclose(poses[5], demo.pose_at(6) @ after, atol=0.02)


def test_on_the_spot_odom_is_free_of_the_maps_adjustments_and_the_covariance_covers_both():
    room = stage.box_room(half=2)
    frames, truth = stage.film((room, moved(turn=(0, 0.07 * index, 0))) for index in range(45))
    _, _, estimates, _ = follow(frames, "rgbd", stage.RATE)
    last = estimates[-1].pose
    assert np.linalg.norm(last.odom_from_body[:3, 3]) < 0.05
    assert np.linalg.norm(last.map_from_body[:3, 3]) < 0.03
    assert not np.allclose(last.map_from_odom, np.eye(4), atol=1e-4)
    for errors in normalised_errors(estimates, truth).values():
        assert np.mean(errors < CHI_SQUARED_99) > 0.9 and errors.mean() > 0.05


def test_a_far_scene_has_a_wide_twist():
    said = []
    for scale in (1, 10):
        room = stage.demo_room(scale)
        frames, _ = stage.film(((room, moved(0.02 * i)) for i in range(3)), "stereo", baseline=0.05)
        said.append(follow(frames, "stereo", stage.RATE)[2][-1])
    near, far = said
    assert far.twist.covariance[0, 0] > 20 * near.twist.covariance[0, 0]


def test_a_correction_moves_the_past_and_no_step():
    def keyframe(name, metres, scale=1.0):
        return Record(name, 1, moved(metres), scale)

    keyframes, origin, none = Keyframes(), keyframe(1, 0), Record(0, 0, np.eye(4))
    keyframes.start_world(origin, moved(0), moved(0, 10), None)
    keyframes.step(moved(0), Sighting(none, origin, origin, 1))
    keyframes.step(moved(1), Sighting(origin, keyframe(2, 1), origin, 2))
    sighting = Sighting(keyframe(2, 1), keyframe(2, 1), origin, 0)
    keyframes.step(moved(1.5), sighting)
    rigid, growing = (keyframes.anchor(moved(1.5), sighting, grows) for grows in (False, True))
    # The map has doubled, and moved by 5.
    origin, second = keyframe(1, 5, 2), keyframe(2, 7, 2)
    np.testing.assert_allclose(
        keyframes.step(moved(9), Sighting(second, second, origin, 0)), moved(1)
    )
    culled = Record(2, 0, moved(1), parent=1)  # before that
    for records in ([origin, second], [origin, culled]):
        poses = keyframes.poses(records, [1])
        np.testing.assert_allclose(poses[rigid.name], moved(2, 10))
        np.testing.assert_allclose(poses[growing.name], moved(3, 10))


def track(cli, tmp_path, *flags, status=0):
    files = ["--out", tmp_path / "out", "--trajectory", tmp_path / "poses.tum"]
    said = cli("track", "demo", "--backend", "orbslam3", *files, *flags, status=status)
    return said, json.loads((tmp_path / "out" / "summary.json").read_text())


def test_track_sets_the_stock_system_beside_ours(cli, tmp_path):
    lines = (tum_line(round(s * 1e9), pose) for s, pose in zip(*demo.true_path(), strict=True))
    (tmp_path / "truth.tum").write_text("".join(lines))
    _, summary = track(cli, tmp_path, "--max-frames", 8, "--ground-truth", tmp_path / "truth.tum")
    written = read_trajectory(tmp_path / "poses.tum")
    np.testing.assert_allclose(written.seconds, TRUTH.seconds[:8], atol=1e-6)
    np.testing.assert_allclose(written.poses, TRUTH.poses[:8], atol=0.01)
    assert summary["mode"] == "stereo" and summary["held"] == summary["orb"]["held"] == 1
    assert summary["ate_m"] != summary["orb"]["ate_m"]
    assert "stock system" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("number", "word"), [(signal.SIGSEGV, "crashed"), (signal.SIGSTOP, "hung")]
)
def test_a_crash_or_a_hang_keeps_the_poses_so_far(cli, tmp_path, monkeypatch, number, word):
    call, calls = process.WorkerProcess.call, []

    def failing(worker, *arguments):
        calls.append(arguments)
        if len(calls) == 6:  # its loading, its start, and three frames
            monkeypatch.setattr(process, "PATIENCE_SECONDS", 1 if word == "hung" else 60)
            os.kill(worker._process.pid, number)
        return call(worker, *arguments)

    monkeypatch.setattr(process.WorkerProcess, "call", failing)
    said, summary = track(cli, tmp_path, status=1)
    assert f"ORB-SLAM3 {word}" in said and word in summary["notes"][-1] and not summary["complete"]
    assert len(read_trajectory(tmp_path / "poses.tum").poses) == 3


@pytest.mark.parametrize(
    ("call_name", "frames", "poses", "note"),
    [("track_points", 4, 3, "back-end hung"), ("map_points", 1, 1, "corrections are missing")],
)
def test_the_second_ctrl_c_ends_a_hang_with_the_files_whole(
    cli, tmp_path, monkeypatch, call_name, frames, poses, note
):
    call, calls = process.WorkerProcess.call, []

    def press_twice():
        for _ in range(2):
            time.sleep(0.6)
            os.kill(os.getpid(), signal.SIGINT)

    def hanging(worker, *arguments):
        calls.append(arguments[0])
        if arguments[0] == call_name and calls.count(call_name) == frames:
            os.kill(worker._process.pid, signal.SIGSTOP)
            threading.Thread(target=press_twice).start()
        return call(worker, *arguments)

    monkeypatch.setattr(process.WorkerProcess, "call", hanging)
    cli("slam", "demo", "--backend", "orbslam3", "--imu", "off", "--out", tmp_path, status=130)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert note in summary["notes"][-1] and not summary["complete"]
    assert len(read_results(tmp_path / "results")[0]) == summary["frames"] == frames
    for name in ("trajectory.tum", "odometry.tum"):
        assert len(read_trajectory(tmp_path / name).poses) == poses


def test_closing_ends_a_frame_that_hangs_in_another_thread():
    features = Frontend(FrontendSettings.parse({})).process(frame_at(0)).features
    runner = Runner(ORBSLAM, "rgbd", waits=False)
    worker = runner._backend._session._worker._process
    os.kill(worker.pid, signal.SIGSTOP)
    with ThreadPoolExecutor(1) as pool:
        frame = pool.submit(runner.track, 0, features, np.eye(4))
        assert not wait([frame], timeout=1).done
        runner.close()
        assert isinstance(frame.exception(process.PATIENCE_SECONDS / 2), BackendError)
    assert worker.poll() is not None


def test_a_binding_that_cannot_load_fails_before_any_frame(tmp_path, monkeypatch):
    (tmp_path / "pyorbslam3.py").write_text("raise ImportError('libGL.so.1: no such file')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(BackendError, match="libGL"):
        Runner(ORBSLAM, None, waits=False)


def test_flags_that_would_do_nothing_are_refused(cli, tmp_path):
    out = ["track", "demo", "--out", tmp_path / "out"]
    assert "--trajectory" in cli(*out, "--backend", "orbslam3", status=1)
    out += ["--trajectory", tmp_path / "poses.tum", "--vocabulary", __file__]
    assert "reference has none" in cli(*out, status=1)
    assert "not a DBoW2" in cli(*out, "--backend", "orbslam3", status=1)
