"""`superpoint slam`, and what it and `track` say of a path that was lost."""

from importlib.util import find_spec

import numpy as np
import pytest
from support.files import read_results, summary, write_bag, write_kitti

from superpoint_core.sources import demo
from superpoint_core.sources.trajectories import read_trajectory

BACKENDS = [
    "graph",
    pytest.param(
        "orbslam3",
        marks=pytest.mark.skipif(not find_spec("pyorbslam3"), reason="pyorbslam3 is not installed"),
    ),
]


def read_ply(path):
    header, _, data = path.read_bytes().partition(b"end_header\n")
    points = np.frombuffer(data, "<f4").reshape(-1, 3)
    assert f"element vertex {len(points)}\n".encode() in header
    return points


def rgbd_bag(folder, views):
    images, depths = zip(*views, strict=True)
    topics = {"/rgb/image": images, "/depth/image": depths, "/rgb/camera_info": [demo.CAMERA]}
    return write_bag(folder, topics)


def views_of(indices):
    """A black frame for each None."""
    black = np.zeros((480, 640), np.uint8), np.ones((480, 640), np.float32)
    return [black if at is None else demo.render(demo.pose_at(at), True) for at in indices]


@pytest.mark.parametrize("backend", BACKENDS)
def test_its_files(cli, tmp_path, backend):
    source, out = write_kitti(tmp_path / "kitti", 10), tmp_path / "out"
    cli("slam", source, "--out", out, "--backend", backend)
    true = demo.true_path()[1][:10]
    for name in ("odometry.tum", "trajectory.tum"):
        written = read_trajectory(out / name)
        np.testing.assert_allclose(written.seconds, np.loadtxt(source / "times.txt"), atol=1e-6)
        np.testing.assert_allclose(written.poses, true, atol=0.01)
    points, said = read_ply(out / "map.ply"), summary(out)
    assert len(points) == said["map_points"] > 300 and 2.5 < np.median(points[:, 2]) < 5
    assert np.percentile(points[:, 1], 98) < 1.3  # the floor is 1.2 m down
    assert said["poses"] == len(read_results(out / "results")[0]) == 10 and said["complete"]
    assert said["mode"] == "stereo" and said["ate_m"] < 0.005 and not said["notes"]
    assert "<canvas" in (out / "report.html").read_text()
    assert (out / "map.spmap").exists() == (backend == "graph") and said["imu"] is None
    assert "--overwrite" in cli("slam", source, "--out", out, status=1)


def test_a_lost_frame_has_no_line_but_repeats_the_last_pose_in_track(cli, tmp_path):
    bag = rgbd_bag(tmp_path / "bag", views_of([0, 1, 2, None, None, 5, 6]))
    said = cli("slam", bag, "--out", tmp_path / "slam", "--backend=reference", "--detect=always")
    poses = read_trajectory(tmp_path / "slam" / "trajectory.tum").poses
    np.testing.assert_allclose(poses, demo.true_path()[1][[0, 1, 2, 5, 6]], atol=0.01)
    assert "(2 frames), and the map was found again" in said
    cli("track", bag, "--out", tmp_path / "track", "--trajectory", tmp_path / "poses.tum")
    repeated = read_trajectory(tmp_path / "poses.tum").poses
    np.testing.assert_allclose(repeated, poses[[0, 1, 2, 2, 2, 3, 4]], atol=1e-6)
    assert summary(tmp_path / "track")["notes"] == summary(tmp_path / "slam")["notes"]


@pytest.mark.parametrize("backend", BACKENDS)
def test_motion_that_is_missing_is_said(cli, tmp_path, backend):
    wall = np.kron(demo.photograph("coins.png")[:240, :320], np.ones((2, 2), np.uint8))
    elsewhere = [(wall, np.full((480, 640), 2, np.float32))] * 12
    bag = rgbd_bag(tmp_path / "bag", views_of([0, 1, 2, None]) + elsewhere)
    said = cli("slam", bag, "--out", tmp_path, "--backend", backend)
    (note,) = (note for note in summary(tmp_path)["notes"] if note.startswith("tracking was lost"))
    assert "is missing" in note and note in said and note in (tmp_path / "report.html").read_text()


def test_planar_keeps_the_camera_at_its_height(cli, tmp_path):
    cli("slam", "demo", "--mode=rgbd", "--max-frames=8", "--out", tmp_path, "--planar", "--imu=off")
    last = read_trajectory(tmp_path / "trajectory.tum").poses[-1]
    assert abs(demo.pose_at(7)[1, 3]) > 0.05 and last[1] == pytest.approx([0, 1, 0, 0])
    assert last[0, 3] == pytest.approx(demo.pose_at(7)[0, 3], abs=0.01)


def test_one_camera_is_pointed_to_the_back_end_that_takes_it(cli, tmp_path):
    assert "--backend orbslam3" in cli(
        "slam", "demo", "--mode", "mono", "--out", tmp_path, status=1
    )
    assert not list(tmp_path.iterdir())
