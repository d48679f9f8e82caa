"""Ground truth in bags and tables, and a late start."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.files import SECOND, Custom, read, static_transforms, write_bag
from support.layouts import BASE_FROM_CAMERA, POSES, as_row, depth, image, put
from support.messages import pose_message
from support.scenes import moved

from superpoint_core import InputError
from superpoint_core.sources.opening import base_from_camera
from superpoint_core.sources.trajectories import read_trajectory

STAMPS = [SECOND + n * SECOND // 10 for n in range(3)]
OF_BASE = [pose @ np.linalg.inv(BASE_FROM_CAMERA) for pose in POSES]
CAMERA = {
    "/image": list(map(image, range(3))),
    "/tf_static": [static_transforms(("base_link", "camera", BASE_FROM_CAMERA))],
}


def poses_of(source, name):
    truth = read_trajectory(Path(name), source)
    return [truth.at(stamp) for stamp in STAMPS]


@pytest.mark.parametrize("storage", ["mcap", "ros1"])
@pytest.mark.parametrize(
    "kind", ["Odometry", "TransformStamped", "PoseStamped", "PoseWithCovarianceStamped"]
)
def test_a_topic_of_poses_is_moved_to_the_camera_if_it_names_its_frame(tmp_path, kind, storage):
    topics = {"/ground_truth": [pose_message(kind, pose, "base_link") for pose in OF_BASE]}
    source = read(write_bag(tmp_path / "b.bag", CAMERA | topics, storage))[0]
    expected = OF_BASE if kind.startswith("Pose") else POSES
    np.testing.assert_allclose(poses_of(source, source.ground_truth), expected, atol=1e-9)
    assert read_trajectory(source.ground_truth, source).of_camera == (expected is POSES)


def test_poses_in_tf_even_where_the_wheels_claim_the_base_too(tmp_path):
    topics = {
        "/tf": [static_transforms(("odom", "base_link", moved(n))) for n in range(3)],
        "/gt": [static_transforms(("world", "base_link", pose)) for pose in OF_BASE],
    }
    source = read(write_bag(tmp_path / "b", CAMERA | topics))[0]
    for name in ("tf:world", "tf:world:base_link", source.ground_truth):
        np.testing.assert_allclose(poses_of(source, name), POSES, atol=1e-9)
    np.testing.assert_allclose(
        poses_of(source, "tf:odom")[2], moved(2) @ BASE_FROM_CAMERA, atol=1e-9
    )
    np.testing.assert_allclose(base_from_camera(source, "base_link"), BASE_FROM_CAMERA, atol=1e-9)
    with pytest.raises(InputError, match="no fixed transform from odom"):
        base_from_camera(source, "odom")
    with pytest.raises(InputError, match="its frames: base_link, camera, odom, world"):
        poses_of(source, "tf:map")
    with pytest.raises(InputError, match=r"pose topics \(/gt\)"):
        poses_of(source, "/vicon")


def test_wheels_or_several_bodies_are_not_taken_for_truth_and_lost_markers_are_left_out(tmp_path):
    poses = [POSES[0], moved(np.nan), POSES[2]]
    topics = {"/odom": [pose_message("PoseStamped", pose) for pose in poses]}
    topics["/mocap"] = [pose_message("TransformStamped", POSES[0], body) for body in "ab"]
    source = read(write_bag(tmp_path / "b", CAMERA | topics))[0]
    assert source.ground_truth is None
    with pytest.raises(InputError, match="mixes the poses of a, b"):
        read_trajectory(Path("/mocap"), source)
    assert read_trajectory(Path("/odom"), source).seconds.tolist() == [1, 1.2]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("qw,qx,qy,qz,note,z,y,x,time", "{w},{i},{j},{k},ok,{z},{y},{x},1700000000.5"),
        (
            "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
            + ",".join(f"field.pose.position.{axis}" for axis in "xyz")
            + "".join(f",field.pose.orientation.{axis}" for axis in "xyzw"),
            "1700000009000000000,4,1700000000500000000,,{x},{y},{z},{i},{j},{k},{w}",
        ),
        (
            "sec\tnsec\tpx [mm]\tpy [mm]\tpz [mm]\tqx\tqy\tqz\tqw",
            "1700000000\t500000000\t{x}e3\t{y}e3\t{z}e3\t{i}\t{j}\t{k}\t{w}",
        ),
        ("time,x,y,z,qx,qy,qz,qw,note", "1700000000.5,{x},{y},{z},{i},{j},{k},{w},"),
        (
            "qw,qx,qy,qz,time,x,y,z\n-,-,-,-,s,cm,cm,cm",
            "{w},{i},{j},{k},1700000000.5,{x}e2,{y}e2,{z}e2",
        ),
        (
            f",{',Rotation' * 4}{',Position' * 3}\nFrame,Time (Seconds),X,Y,Z,W,X,Y,Z",
            "0,1700000000.5,{i},{j},{k},{w},{x},{y},{z}",
        ),
    ],
)
def test_a_table_with_named_columns(tmp_path, header, row):
    values = dict(zip("xyzijkw", as_row(POSES[1]), strict=True))
    put(tmp_path / "truth.csv", f"{header}\n{row.format(**values)}\n")
    truth = read_trajectory(tmp_path / "truth.csv")
    assert truth.seconds.tolist() == [1700000000.5]
    np.testing.assert_allclose(truth.poses[0], POSES[1], atol=1e-9)


def test_a_path_that_grows_gives_its_last_state(tmp_path):
    def path(count):
        def make(kinds, header):
            times = (kinds["builtin_interfaces/msg/Time"](*divmod(t, SECOND)) for t in STAMPS)
            poses = [
                pose_message("PoseStamped", pose).make(kinds, replace(header, stamp=time))
                for time, pose in zip(times, POSES[:count], strict=False)
            ]
            return kinds["nav_msgs/msg/Path"](header, poses)

        return Custom(make)

    source = read(write_bag(tmp_path / "b", CAMERA | {"/gt/path": [path(1), path(3)]}))[0]
    np.testing.assert_allclose(poses_of(source, source.ground_truth), POSES, atol=1e-9)


def test_truth_is_interpolated_but_not_across_a_gap(tmp_path):
    put(tmp_path / "t.txt", [(t, t, 0, 0, 0, 0, 0, 1) for t in (1.0, 1.1, 1.2, 1.3, 3.0)])
    truth = read_trajectory(tmp_path / "t.txt")
    assert truth.at(SECOND * 115 // 100)[0, 3] == pytest.approx(1.15)
    assert truth.at(2 * SECOND) is None


def test_a_late_start_keeps_each_images_partner(tmp_path):
    path = write_bag(tmp_path / "b", CAMERA | {"/depth": list(map(depth, range(3)))})
    (frame,) = read(path, start=0.1, max_frames=1)[1]
    assert (frame.stamp, frame.image.mean(), frame.depth.mean()) == (STAMPS[1], 1, 2)
    with pytest.raises(InputError, match="ends before its start of 5 s"):
        read(path, start=5)


def test_our_own_picture_in_a_bag_is_no_camera(tmp_path):
    topics = {"/superpoint/debug_image": [image(9)], "/image": [image(1)]}
    assert read(write_bag(tmp_path / "b", topics))[1][0].image.mean() == 1
