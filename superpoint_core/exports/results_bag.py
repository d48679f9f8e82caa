"""A ROS 2 bag (MCAP) of `Features` and `Matches`."""

from functools import cache
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from superpoint_core.exports.messages import (
    DEFINITIONS,
    FEATURES_TYPE,
    MATCHES_TYPE,
    features_fields,
    matches_fields,
)
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.pipeline import Result

TOPICS = {FEATURES_TYPE: "/features", MATCHES_TYPE: "/matches"}


@cache
def typestore() -> Any:
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in DEFINITIONS.items():
        store.register(get_types_from_msg(text, name))
    return store


class ResultsBag:
    def __init__(self, folder: Path) -> None:
        self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.open()
        self._connections = {
            name: self._writer.add_connection(topic, name, typestore=typestore())
            for name, topic in TOPICS.items()
        }
        self._time = 0

    def add(self, result: Result) -> None:
        store = typestore()

        def time(stamp: int) -> Any:
            return store.types["builtin_interfaces/msg/Time"](*divmod(stamp, NANOSECONDS))

        header = store.types["std_msgs/msg/Header"](time(result.stamp), result.frame_id)
        matches = matches_fields(result) | {"previous_stamp": time(result.previous_stamp)}
        for name, fields in ((FEATURES_TYPE, features_fields(result)), (MATCHES_TYPE, matches)):
            message = store.types[name](header=header, **fields)
            self.add_serialised(name, result.stamp, store.serialize_cdr(message, name))

    def add_serialised(self, type_name: str, stamp: int, data: bytes) -> None:
        # Players sort by this time, so it never runs backwards even where the stamps do.
        self._time = max(stamp, self._time + 1)
        self._writer.write(self._connections[type_name], self._time, data)

    def close(self) -> None:
        self._writer.close()
