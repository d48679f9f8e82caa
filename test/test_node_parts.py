"""The parts of the nodes that can be tried without starting one."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import HAS_ROS_WHEELS
from support.scenes import moved
from support.trees import DESCRIPTION, LENS, MOUNT, link, tree_of

if not HAS_ROS_WHEELS:
    pytest.importorskip("rclpy")

from nav_msgs.msg import Path as PathMessage
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CompressedImage, Image, Imu
from support.robot import pose_of

from superpoint_core.errors import InputError
from superpoint_core.exports.pose_messages import typestore
from superpoint_core.sources.imu.calibration import StatedImu
from superpoint_core.sources.imu.readings import parts_of
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros import refreshing
from superpoint_ros.conversions import header_message
from superpoint_ros.imu.decoding import decode_imu
from superpoint_ros.imu.mount import ImuMount
from superpoint_ros.message_codec import MessageCodec
from superpoint_ros.msg import Features, Matches, TrackingState
from superpoint_ros.slam.map_display import serialised_path
from superpoint_ros.slam.map_files import MapFiles
from superpoint_ros.slam.work_queue import WorkQueue

NAMES = ["x" * length for length in range(9)] + ["kamera_ü"]  # each way of padding
BOARD = moved(0.01, 0.02, 0.03, (0.1, 0.2, 0.3))


@pytest.mark.parametrize("frame", NAMES)
def test_an_imu_message_reads_as_rclpy_wrote_it(frame):
    message = Imu(header=header_message(12_000_000_345, frame))
    w, a = message.angular_velocity, message.linear_acceleration
    w.x, w.y, w.z, a.x, a.y, a.z = map(float, range(1, 7))
    data = serialize_message(message)
    assert decode_imu(data) == (frame, 12_000_000_345, (1, 2, 3), (4, 5, 6))
    message.linear_acceleration_covariance[0] = -1
    assert decode_imu(serialize_message(message))[2:] == parts_of(message) == ((1, 2, 3), None)
    with pytest.raises(InputError, match="cannot be read"):
        decode_imu(data[:-20])


def filled(kind, text, count):
    """With a different value in every field."""
    message = kind(header=header_message(12_000_000_345, text))
    for at, (name, own) in enumerate(kind.get_fields_and_field_types().items()):
        item = own.removeprefix("sequence<").removesuffix(">")
        values = {"string": text, "boolean": at % 2 == 0, "float": at / 4, "double": at / 3}
        value = values.get(item, at)
        if "/" not in own:
            setattr(message, name, value if item == own else [value] * ((count + at) % 4))
    return message


@pytest.mark.parametrize("kind", [Features, Matches, TrackingState, Image, CompressedImage])
def test_the_codec_reads_and_writes_as_rclpy_does(kind):
    codec = MessageCodec(kind)
    for count, text in enumerate(NAMES):
        message = filled(kind, text, count)
        read = vars(codec.decode(serialize_message(message)))
        assert read["header"] == ((12, 345), text)
        for name, own in kind.get_fields_and_field_types().items():
            assert "/" in own or np.array_equal(read[name], getattr(message, name))
        assert deserialize_message(codec.encode(**read), kind) == message


def test_the_codec_reads_big_endian_messages_and_refuses_cut_ones():
    message, codec = filled(Image, "eye", 1), MessageCodec(Image)
    data, name = serialize_message(message), "sensor_msgs/msg/Image"
    swapped = typestore().serialize_cdr(
        typestore().deserialize_cdr(data, name), name, little_endian=False
    )
    assert codec.decode(bytes(swapped)) == message
    data = codec.encode(**vars(codec.decode(data)))
    for length in range(4, len(data)):
        with pytest.raises(InputError, match="Image that cannot be read"):
            codec.decode(data[:length])
    with pytest.raises(InputError, match="not UTF-8"):
        codec.decode(data.replace(b"eye", b"e\xffe"))


def test_a_sensor_is_looked_for_often_only_while_it_is_new_or_silent(monkeypatch):
    now, looks = [0.0], []
    monkeypatch.setattr(refreshing, "monotonic", lambda: now[0])
    node = SimpleNamespace(create_guard_condition=lambda look: SimpleNamespace(trigger=look))
    refresher = refreshing.Refresher(node, lambda: looks.append(now[0]))
    for now[0] in np.arange(1, 96) / 8:
        refresher.note(not 8 < now[0] < 9)
    assert np.histogram(looks, np.arange(13))[0].tolist() == [3, 4, 4, 1, 1, 1, 1, 1, 3, 4, 4, 4]


@pytest.mark.parametrize("frame", NAMES)
def test_rclpy_reads_the_path_as_it_was_meant(frame, rng):
    turns = [*rng.normal(size=(5, 3)), *np.pi * np.eye(3), np.zeros(3)]
    path = [(10**9 + at, moved(*rng.normal(size=3), turn)) for at, turn in enumerate(turns)]
    for poses in (path, []):
        read = deserialize_message(serialised_path(7, frame, poses), PathMessage)
        assert (stamp_of(read), read.header.frame_id) == (7, frame)
        for each, (stamp, pose) in zip(read.poses, poses, strict=True):
            assert (stamp_of(each), each.header.frame_id) == (stamp, frame)
            np.testing.assert_allclose(pose_of(each.pose), pose, atol=1e-9)


@pytest.mark.parametrize("image_frame", ["camera_optical", "camera_link"])
@pytest.mark.parametrize("is_static", [True, False])  # a ZED's is not
def test_the_mount_comes_from_tf_unless_it_is_stated(image_frame, is_static):
    tree, mount, stated = tree_of(DESCRIPTION), ImuMount(StatedImu()), ImuMount(StatedImu(BOARD))
    mount.update(tree, image_frame, "imu", 0)
    assert mount.calibration is None and "does not join 'imu' to 'camera_optical'" in mount.problem
    found = []
    for stamp in (1, 2):
        tree.add(link("base_link", "imu", BOARD, stamp), is_static)
        for each in (mount, stated):
            each.update(tree, image_frame, "imu", stamp)
        found.append(mount.calibration)
    assert found[0] is found[1] and stated.calibration.camera_from_imu is BOARD
    true = np.linalg.inv(MOUNT @ LENS[2]) @ BOARD
    np.testing.assert_allclose(mount.calibration.camera_from_imu, true, atol=1e-9)


def test_an_imu_beyond_a_joint_is_given_up_once_that_turns():
    tree, mount = tree_of([LENS, ("base_link", "imu", BOARD)]), ImuMount(StatedImu())
    for stamp, pan, is_used in ((1, 0, True), (2, 0.001, True), (3, 0.1, False), (4, 0.1, False)):
        tree.add(link("base_link", "camera_link", moved(turn=(0, 0, pan)), stamp), False)
        mount.update(tree, "camera_optical", "imu", stamp)
        assert (mount.calibration is not None) == is_used
    assert "the camera moves against it" in mount.problem


def test_a_full_queue_drops_followed_frames_first_and_never_a_command():
    queue = WorkQueue(3)
    jobs = "detected1 command1 followed1 detected2 detected3 command2 followed2 followed3"
    for job in jobs.split():
        queue.add(job, job[:-1])
    kept = list(iter(lambda: queue.take(0), None))
    assert kept == ["command1", "detected2", "detected3", "command2", "followed3"]
    assert (queue.dropped, queue.frames) == (3, 0)


def snapshot(identity, revision=0):
    def save(path, z_up):
        Path(path).write_text(f"{identity} {revision}")

    return SimpleNamespace(identity=identity, revision=revision, keyframes=1, save=save)


def test_a_file_is_replaced_only_by_a_later_state_of_its_own_map(tmp_path):
    files = MapFiles(tmp_path / "a.spmap")
    for revision in (0, 1):
        assert not files.is_saved(snapshot("first", revision))
        files.save(snapshot("first", revision), None)
        assert files.is_saved(snapshot("first", revision))
    files.save(snapshot("after a reset"), None).write_text("someone else's")
    files.save(snapshot("after a reset", 1), None)
    assert {path.name: path.read_text() for path in tmp_path.glob("*.spmap")} == {
        "a.spmap": "first 1",
        "a-2.spmap": "someone else's",
        "a-3.spmap": "after a reset 1",
    }
    with pytest.raises(InputError, match="set overwrite"):
        files.save(snapshot("third"), tmp_path / "a.spmap")
    assert files.save(snapshot("third"), tmp_path / "a.spmap", True).read_text() == "third 0"
    with pytest.raises(InputError, match="give a path"):
        MapFiles(None).save(snapshot("third"), None)
