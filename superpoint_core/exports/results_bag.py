"""A ROS 2 bag (MCAP) of `Features` and `Matches`."""

import errno
import os
import resource
import shutil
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
# Closing writes the chunk in memory, and an index that grows with the bag.
_CLOSING_BYTES, _INDEX_SHARE = 2**21, 1e-3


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
        self._folder = folder
        self._time = self._bytes = 0

    def add(self, result: Result) -> None:
        store = typestore()

        def time(stamp: int) -> Any:
            return store.types["builtin_interfaces/msg/Time"](*divmod(stamp, NANOSECONDS))

        header = store.types["std_msgs/msg/Header"](time(result.stamp), result.frame_id)
        matches = matches_fields(result) | {"previous_stamp": time(result.previous_stamp)}
        records = {
            name: store.serialize_cdr(store.types[name](header=header, **fields), name)
            for name, fields in ((FEATURES_TYPE, features_fields(result)), (MATCHES_TYPE, matches))
        }
        self.add_serialised(result.stamp, records)

    def add_serialised(self, stamp: int, records: dict[str, bytes]) -> None:
        """Messages by type name. All are written or none."""
        size = sum(map(len, records.values()))
        self._require_room(size)
        self._bytes += size
        for type_name, data in records.items():
            # Players sort by this time, so it never runs backwards even where the stamps do.
            self._time = max(stamp, self._time + 1)
            self._writer.write(self._connections[type_name], self._time, data)

    def _require_room(self, size: int) -> None:
        """Stop while the bag can still be closed: without its index, most tools refuse it."""
        needed = size + _CLOSING_BYTES + self._bytes * _INDEX_SHARE
        largest_file = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        if shutil.disk_usage(self._folder).free < needed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self._folder))
        if largest_file != resource.RLIM_INFINITY and self._bytes + needed > largest_file:
            raise OSError(errno.EFBIG, os.strerror(errno.EFBIG), str(self._folder))

    def close(self) -> None:
        self._writer.close()
