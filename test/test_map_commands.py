"""`slam` and `localize` on one short map of the rendered building."""

import shutil
from collections import defaultdict

import cv2
import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from support.files import summary

from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.cli.main import main
from superpoint_core.exports.point_clouds import read_ply
from superpoint_core.geometry.poses import inverse, pose_from_vector
from superpoint_core.sources import building, opening
from superpoint_core.sources.bags.transforms import ros_pose
from superpoint_core.sources.trajectories import read_trajectory
from superpoint_ros import demo_building

DAY, EVENING = building.short_loop(), building.evening_walk()
FIRST, FRAMES = 72, 16
FIRST_FROM_WORLD = inverse(DAY.pose(FIRST))


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    out = tmp_path_factory.mktemp("day")
    cut = [f"--start={FIRST / 10}", f"--max-frames={FRAMES}"]
    assert main(["slam", "building", f"--out={out}", "--imu=off", *cut]) == 0
    return out


def poses_in(folder, name="trajectory.tum"):
    return read_trajectory(folder / name).poses


def true_poses(folder, recording):
    seconds = read_trajectory(folder / "trajectory.tum").seconds - building.START
    return np.array([FIRST_FROM_WORLD @ recording.walk.pose_at(each) for each in seconds])


def topics_of(bag):
    found = defaultdict(list)
    with AnyReader([bag]) as reader:
        for connection, _, data in reader.messages():
            found[connection.topic].append(reader.deserialize(data, connection.msgtype))
    return found


def test_the_defaults_make_a_map(day):
    said = summary(day)
    assert (said["backend"], said["settings"]["detect"], said["z_up"]) == ("graph", "auto", False)
    assert said["keyframes"] >= 2 and said["held"] == 1 and not said["notes"]
    np.testing.assert_allclose(poses_in(day), true_poses(day, DAY), atol=0.03)


def test_the_bag_holds_what_a_viewer_needs(day):
    topics, links = topics_of(day / "results"), {}
    for message in topics["/tf_static"] + topics["/tf"][-1:]:
        for each in message.transforms:
            pose = ros_pose(each.transform.translation, each.transform.rotation)
            links[each.header.frame_id, each.child_frame_id] = pose
    map_from_base = links["map", "odom"] @ links["odom", "camera_link"]
    wanted = BODY_FROM_OPTICAL @ poses_in(day)[-1]
    np.testing.assert_allclose(map_from_base @ links["camera_link", "camera"], wanted, atol=1e-6)
    for pose in (topics["/pose"][-1].pose.pose, topics["/path"][-1].poses[-1].pose):
        np.testing.assert_allclose(
            ros_pose(pose.position, pose.orientation), map_from_base, atol=1e-6
        )
    assert len(topics["/odometry"]) == len(topics["/path"][-1].poses) == FRAMES
    cloud = np.frombuffer(topics["/map_points"][-1].data, "<f4").reshape(-1, 3)
    np.testing.assert_allclose(cloud, read_ply(day / "map.ply") @ BODY_FROM_OPTICAL[:3, :3].T)
    assert [(each.width, each.height) for each in topics["/debug_image"]] == [(320, 240)] * 8
    assert "durability: 1" in (day / "results" / "metadata.yaml").read_text()  # transient local


def test_recorded_features_give_the_same_path(cli, day, tmp_path):
    said = cli("slam", day / "results", "--out", tmp_path / "a", "--max-keypoints", 5)
    assert "not used for this bag of features: max_keypoints" in said
    np.testing.assert_allclose(poses_in(tmp_path / "a"), poses_in(day), atol=1e-6)
    cli("track", day / "results", "--out", tmp_path / "b", "--trajectory", tmp_path / "b.tum")
    np.testing.assert_allclose(poses_in(tmp_path, "b.tum"), poses_in(day), atol=0.01)
    assert "no images" in cli("track", day / "results", "--out", tmp_path / "c", status=1)
    assert "replace the source" in cli(
        "slam", day / "results", "--out", day, "--overwrite", status=1
    )


def test_poses_of_the_base(cli, day, tmp_path):
    flags = ["--base-frame=camera_link", "--ground-truth=tf:map"]
    cli("slam", day / "results", "--out", tmp_path, *flags)
    wanted = BODY_FROM_OPTICAL @ poses_in(day) @ BODY_FROM_OPTICAL.T
    for name in ("trajectory.tum", "odometry.tum"):
        np.testing.assert_allclose(poses_in(tmp_path, name), wanted, atol=0.005)
    said = summary(tmp_path)
    assert said["z_up"] and said["rpe_m"] < 0.001 and not said["notes"]
    refusal = cli("slam", day / "results", "--out", tmp_path / "x", "--base-frame=base", status=1)
    assert "camera_link" in refusal
    # Its map keeps those axes, for a camera that knows of no base.
    cli("localize", day / "results", "--map", tmp_path / "map.spmap", "--out", tmp_path / "found")
    found = poses_in(tmp_path / "found")[-1]
    np.testing.assert_allclose(found, wanted[-1] @ BODY_FROM_OPTICAL, atol=0.02)


def test_one_camera_is_localised_in_the_frame_of_the_maps_trajectory(cli, day, tmp_path, capsys):
    before = (day / "map.spmap").read_bytes()
    cli(
        "localize",
        "building-evening",
        "--map",
        day / "map.spmap",
        "--out",
        tmp_path,
        "--max-frames=10",
    )
    said = summary(tmp_path)
    assert said["mode"] == "mono" and said["metric"] and said["settings"]["detect"] == "auto"
    assert said["poses"] == 10 - said["first_localized_frame"] >= 5
    np.testing.assert_allclose(poses_in(tmp_path), true_poses(tmp_path, EVENING), atol=0.1)
    assert said["map_points"] == summary(day)["map_points"]
    assert len(topics_of(tmp_path / "results")["/pose"]) == said["poses"]
    assert (day / "map.spmap").read_bytes() == before
    demo_building.show(day, tmp_path, tmp_path / "demo.png")
    assert f"localised:  {said['poses']} of 10 frames" in capsys.readouterr().out
    assert cv2.imread(str(tmp_path / "demo.png")).shape[0] == 480


def test_somewhere_else_there_is_no_pose(cli, day, tmp_path):
    said = cli("localize", "demo", "--map", day / "map.spmap", "--out", tmp_path, "--max-frames=4")
    assert "no place of" in said and not (tmp_path / "trajectory.tum").read_text()
    assert summary(tmp_path)["localized_share"] == 0


def test_a_map_is_extended_in_place_and_in_its_own_frame(cli, day, tmp_path):
    stored = shutil.copy(day / "map.spmap", tmp_path)
    flags = ["--map", stored, "--out", tmp_path, "--start=8.2", "--max-frames=16"]
    assert "--overwrite" in cli("slam", "building", *flags, status=1)
    cli("slam", "building", *flags, "--overwrite")
    said = summary(tmp_path)
    assert said["keyframes"] > summary(day)["keyframes"] and said["poses"] == 16
    np.testing.assert_allclose(poses_in(tmp_path), true_poses(tmp_path, DAY), atol=0.06)
    assert (
        said["imu"]["state"] == "used"
        and "The IMU was used" in (tmp_path / "report.html").read_text()
    )


@pytest.mark.parametrize("command", ["slam", "localize"])
def test_a_map_that_cannot_be_used_replaces_nothing(cli, day, tmp_path, command):
    (tmp_path / "trajectory.tum").write_text("earlier")
    (tmp_path / "cut.spmap").write_bytes((day / "map.spmap").read_bytes()[:-100])
    run = [command, day / "results", "--out", tmp_path, "--overwrite", "--map"]
    assert "cut.spmap" in cli(*run, tmp_path / "cut.spmap", status=1)
    assert "absent.spmap" in cli(*run, tmp_path / "absent.spmap", status=1)
    assert "graph can" in cli(*run, day / "map.spmap", "--backend=reference", status=1)
    assert (tmp_path / "trajectory.tum").read_text() == "earlier"


def test_an_imu_levels_the_files_and_track_leaves_it_out(cli, tmp_path):
    cut = ["building", "--max-frames=6", "--max-keypoints=400"]
    cli("slam", *cut, "--out", tmp_path)
    up = poses_in(tmp_path)[-1][2, :3]  # along the camera's axes
    np.testing.assert_allclose(up, DAY.pose(5)[2, :3], atol=0.03)
    assert summary(tmp_path)["z_up"] and len(summary(tmp_path)["imu"]["gyroscope_bias"]) == 3
    out = tmp_path / "track"
    said = cli(
        "track", *cut, "--out", out, "--trajectory", out / "t", "--no-compare", "--imu-time-shift=1"
    )
    assert "imu: left out" in said and "not used, as no IMU is: imu_time_shift" in said
    assert summary(out)["imu"] is None and summary(out)["settings"]["detect"] == "always"
    np.testing.assert_allclose(poses_in(out, "t")[0], np.eye(4))


def test_poses_of_an_imu_that_is_not_upright(cli, tmp_path, monkeypatch):
    imu_from_camera = pose_from_vector(
        np.array([0.1, 0, 0, 0, 0, np.pi / 2])
    )  # x is up, as EuRoC's
    monkeypatch.setattr(opening, "base_from_camera", lambda *_: imu_from_camera)
    cut = ["building", "--start=2", "--max-frames=8", "--max-keypoints=400"]
    cli("slam", *cut, "--out", tmp_path, "--base-frame=imu")
    true = DAY.pose(27) @ inverse(imu_from_camera)
    assert true[2, 0] > 0.9 and not summary(tmp_path)["notes"]
    for name in ("trajectory.tum", "odometry.tum"):
        poses = poses_in(tmp_path, name)
        np.testing.assert_allclose(poses[0, :3, 3], 0, atol=1e-6)
        np.testing.assert_allclose(poses[-1, 2, :3], true[2, :3], atol=0.06)
    assert summary(tmp_path)["rpe_degrees"] < 0.1
