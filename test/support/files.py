"""Sources on disk, made for a test."""

import json
from dataclasses import dataclass, replace
from types import SimpleNamespace

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader

from superpoint_core.geometry.poses import quaternion_of
from superpoint_core.sources import demo
from superpoint_core.sources.bags.messages import typestore_for
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.opening import open_source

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


@dataclass
class Record:
    """A message whose times or frame differ from the usual: 10 Hz from second 1, in `camera`."""

    item: object
    stamp: int = SECOND
    recorded: int | None = None
    frame_id: str = "camera"


@dataclass
class Custom:
    """A message of any type, made from the type store's classes and a header."""

    make: object


def compressed(description, data):
    kind = "sensor_msgs/msg/CompressedImage"
    return Custom(lambda t, header: t[kind](header, description, np.frombuffer(data, np.uint8)))


def transform(kinds, pose):
    vector = kinds["geometry_msgs/msg/Vector3"](*pose[:3, 3])
    turn = kinds["geometry_msgs/msg/Quaternion"](*quaternion_of(pose))
    return kinds["geometry_msgs/msg/Transform"](vector, turn)


def static_transforms(*links):
    """Each link is a parent, a child and the child's pose."""

    def make(kinds, header):
        stamped = kinds["geometry_msgs/msg/TransformStamped"]
        return kinds["tf2_msgs/msg/TFMessage"](
            [
                stamped(replace(header, frame_id=a), b, transform(kinds, pose))
                for a, b, pose in links
            ]
        )

    return Custom(make)


def _message(kinds, header, item):
    if isinstance(item, Custom):
        return item.make(kinds, header)
    if isinstance(item, np.ndarray):
        item = raw_image(item, {"u1": "mono8", "u2": "16UC1", "f4": "32FC1"}[item.dtype.str[1:]])
    if isinstance(item, SimpleNamespace):
        return kinds["sensor_msgs/msg/Image"](header, **vars(item))
    roi = kinds["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
    arrays = (np.array(values, float) for values in (item.d, item.k, item.r, item.p))
    info = kinds["sensor_msgs/msg/CameraInfo"]
    return info(header, *item.size[::-1], item.model, *arrays, 0, 0, roi)


def bag_messages(topics, ros1=False):
    """`topics` maps a name to its images or cameras; yields topic, time, type and bytes."""
    store = typestore_for(ros1)
    kinds, records = store.types, []
    for index in range(max(map(len, topics.values()))):
        for topic, items in topics.items():
            if index >= len(items) or (item := items[index]) is None:
                continue
            record = (
                item if isinstance(item, Record) else Record(item, SECOND + index * SECOND // 10)
            )
            time = kinds["builtin_interfaces/msg/Time"](*divmod(record.stamp, SECOND))
            header = kinds["std_msgs/msg/Header"](*[index] * ros1, time, record.frame_id)
            message = _message(kinds, header, record.item)
            serialise = store.serialize_ros1 if ros1 else store.serialize_cdr
            name, recorded = message.__msgtype__, record.recorded or record.stamp
            records.append((topic, recorded, name, bytes(serialise(message, name))))
    return store, records


def write_bag(path, topics, storage="mcap", compression=None, edit=list):
    """Storage is mcap, sqlite3 or ros1; compression is FILE or MESSAGE, or BZ2 or LZ4 for ros1.

    `edit` may reorder or change the serialised records.
    """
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
        for topic, stamp, name, data in edit(records):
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
            if connection.topic in found:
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


def read(path, **settings):
    source = open_source(path, SourceSettings.parse(settings))
    return source, list(source.frames())


def summary(out):
    return json.loads((out / "summary.json").read_text())
