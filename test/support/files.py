"""Sources on disk, made for a test."""

from types import SimpleNamespace

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from superpoint_core.sources import demo

SECOND = 10**9


def write_images(folder, images, names=None):
    folder.mkdir(parents=True, exist_ok=True)
    for index, image in enumerate(images):
        path = folder / (names[index] if names else f"{index:04d}.png")
        path.write_bytes(cv2.imencode(path.suffix.lower(), image)[1].tobytes())
    return folder


def raw_image(pixels, encoding, padding=0, big_endian=False):
    """The fields of a sensor_msgs/Image."""
    rows = pixels.astype(pixels.dtype.newbyteorder(">" if big_endian else "<"), order="C")
    rows = rows.view(np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=77)
    return SimpleNamespace(
        height=pixels.shape[0],
        width=pixels.shape[1],
        encoding=encoding,
        is_bigendian=int(big_endian),
        step=rows.shape[1],
        data=rows.ravel(),
    )


def bag_messages(topics, ros1=False):
    """`topics` maps a name to its images or cameras; yields topic, stamp, type and bytes."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    kinds, records = store.types, []
    for index in range(max(map(len, topics.values()))):
        stamp = SECOND + index * SECOND // 10
        time = kinds["builtin_interfaces/msg/Time"](*divmod(stamp, SECOND))
        header = kinds["std_msgs/msg/Header"](*[index] * ros1, time, "camera")
        for topic, items in topics.items():
            if index >= len(items) or (item := items[index]) is None:
                continue
            if isinstance(item, np.ndarray):
                encoding = {"u1": "mono8", "u2": "16UC1", "f4": "32FC1"}[item.dtype.str[1:]]
                item = raw_image(item, encoding)
            if isinstance(item, SimpleNamespace):
                message = kinds["sensor_msgs/msg/Image"](header, **vars(item))
            else:
                roi = kinds["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
                arrays = (np.array(values, float) for values in (item.d, item.k, item.r, item.p))
                message = kinds["sensor_msgs/msg/CameraInfo"](
                    header, *item.size[::-1], item.model, *arrays, 0, 0, roi
                )
            serialise = store.serialize_ros1 if ros1 else store.serialize_cdr
            name = message.__msgtype__
            records.append((topic, stamp, name, bytes(serialise(message, name))))
    return store, records


def write_bag(path, topics, storage="mcap", compression=None):
    """Storage is mcap, sqlite3 or ros1; compression is FILE or MESSAGE, or BZ2 or LZ4 for ros1."""
    store, records = bag_messages(topics, storage == "ros1")
    if storage == "ros1":
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    with writer:
        connections = {}
        for topic, stamp, name, data in records:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=store)
            writer.write(connections[topic], stamp, data)
    return path


def write_kitti(folder, count):
    """The demo scene in stereo, in KITTI's layout with ground truth."""
    frames = [
        frame for frame, _ in zip(demo.open_demo("stereo").frames(), range(count), strict=False)
    ]
    write_images(folder / "image_0", [frame.image for frame in frames])
    write_images(folder / "image_1", [frame.right for frame in frames])
    cameras = (frames[0].camera, frames[0].right_camera)
    lines = [f"P{index}: {' '.join(map(str, camera.p))}\n" for index, camera in enumerate(cameras)]
    (folder / "calib.txt").write_text("".join(lines))
    np.savetxt(folder / "times.txt", np.arange(count) / 10)
    np.savetxt(folder / "poses.txt", [demo.pose_at(index)[:3].ravel() for index in range(count)])
    return folder


def read_results(bag):
    """Features and matches, read with nothing but the definitions in the bag itself."""
    found = {"/features": [], "/matches": []}
    with AnyReader([bag]) as reader:
        for connection, _, data in reader.messages():
            found[connection.topic].append(reader.deserialize(data, connection.msgtype))
    return found["/features"], found["/matches"]


def differing_fields(first_bag, second_bag):
    differing = set()
    for first, second in zip(read_results(first_bag), read_results(second_bag), strict=True):
        for a, b in zip(first, second, strict=True):
            for name, value in vars(a).items():
                other = getattr(b, name)
                if isinstance(value, np.ndarray):
                    same = np.array_equal(value, other, equal_nan=True)
                else:
                    same = repr(value) == repr(other)
                if not same:
                    differing.add(name)
    return differing
