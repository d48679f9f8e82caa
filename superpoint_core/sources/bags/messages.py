"""A bag's messages as objects, over all of its files."""

import struct
from collections import Counter
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from superpoint_core.errors import InputError
from superpoint_core.sources.bags.files import Topic, count_messages, read_messages

_FOXGLOVE = "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format"
# Other packages' images, which ROS's own type store lacks.
OTHER_IMAGE_TYPES = {
    "foxglove_msgs/msg/CompressedVideo": _FOXGLOVE,
    "foxglove_msgs/msg/CompressedImage": _FOXGLOVE,
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket": (
        "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\nuint64 pts\n"
        "uint8 flags\nbool is_bigendian\nuint8[] data"
    ),
}
TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")  # the second is in old bags, as TUM's
_TRANSFORMS = dict.fromkeys(TF_TYPES, "geometry_msgs/TransformStamped[] transforms")


class BagMessages:
    def __init__(self, files: list[Path]) -> None:
        self.notes: list[str] = []
        self.counts: Counter[Topic] = Counter()
        self._files = []
        for file in files:
            try:
                self.counts.update(count_messages(file))
                self._files.append(file)
            except InputError as error:
                if len(files) == 1:
                    raise
                self.notes.append(f"{error}; skipped")

    def count(self, name: str) -> int:
        return sum(count for topic, count in self.counts.items() if topic.name == name)

    def read(self, names: Container[str], quietly: bool = False) -> Iterator[tuple[str, int, Any]]:
        """Topic, record time, and the message or the `InputError` that reading it gave."""
        for file in self._files:
            damage: list[str] = []
            for topic, recorded, data in read_messages(file, names, damage):
                yield topic.name, recorded, _deserialise(topic, data)
            for text in () if quietly else damage:
                self.note(text)

    def first(self, name: str, count: int = 1) -> list[Any]:
        """The topic's first messages, without reading on where the bag holds fewer."""
        found = islice(self.read({name}, quietly=True), min(count, self.count(name)))
        return [message for _, _, message in found]

    def first_readable(self, name: str) -> Any:
        """None if none of the first few is."""
        return next((m for m in self.first(name, 3) if not isinstance(m, InputError)), None)

    def topics_of(self, *types: str) -> list[str]:
        """Those that have messages."""
        return sorted({t.name for t, count in self.counts.items() if t.type in types and count})

    def note(self, text: str) -> None:
        if text not in self.notes and len(self.notes) < 20:
            self.notes.append(text)


@cache
def typestore_for(ros1: bool) -> Any:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    _register(store, OTHER_IMAGE_TYPES | _TRANSFORMS)
    return store


def register_types(definitions: Mapping[str, str]) -> None:
    """Makes further ROS 2 messages readable."""
    _register(typestore_for(False), definitions)


def _register(store: Any, definitions: Mapping[str, str]) -> None:
    for name, text in definitions.items():
        if name not in store.types:
            store.register(get_types_from_msg(text, name))


def _deserialise(topic: Topic, data: bytes) -> Any:
    store = typestore_for(topic.ros1)
    read = store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr
    with suppress(Exception):  # the generated readers fail in many ways on damaged bytes
        message = read(data, topic.type)
        return _as_compressed_image(message) if topic.type in OTHER_IMAGE_TYPES else message
    if topic.ros1 and topic.type == "sensor_msgs/msg/Image":
        with suppress(Exception):  # the RealSense SDK appends the depth unit to ROS's fields
            (unit,) = struct.unpack("<f", data[-4:])
            return SimpleNamespace(**vars(read(data[:-4], topic.type)), depth_unit=unit)
    return InputError(f"a message on {topic.name} is not a whole {topic.type}")


def _as_compressed_image(message: Any) -> SimpleNamespace:
    if hasattr(message, "header"):
        return SimpleNamespace(header=message.header, format=message.encoding, data=message.data)
    header = SimpleNamespace(stamp=message.timestamp, frame_id=message.frame_id)
    return SimpleNamespace(header=header, format=message.format, data=message.data)
