"""A ROS 2 bag (MCAP) of `Features` and `Matches`, and of whatever else a replay adds."""

import errno
import os
import resource
import shutil
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import StoragePlugin, Writer

from superpoint_core.exports.messages import (
    FEATURES_TYPE,
    MATCHES_TYPE,
    features_fields,
    matches_fields,
)
from superpoint_core.exports.pose_messages import LATCHED, header, message, time, typestore
from superpoint_core.frontend.pipeline import Result

TOPICS = {FEATURES_TYPE: "/features", MATCHES_TYPE: "/matches"}
# Closing writes the chunk in memory, and an index that grows with the bag.
_CLOSING_BYTES, _INDEX_SHARE = 2**21, 1e-3


class ResultsBag:
    def __init__(self, folder: Path) -> None:
        self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.open()
        self._connections: dict[str, Any] = {}
        self._folder = folder
        self._time = self._bytes = 0

    def add(self, result: Result) -> None:
        stamped = header(result.stamp, result.frame_id)
        matches = matches_fields(result) | {"previous_stamp": time(result.previous_stamp)}
        fields = {FEATURES_TYPE: features_fields(result), MATCHES_TYPE: matches}
        messages = {TOPICS[k]: message(k, header=stamped, **each) for k, each in fields.items()}
        self.add_messages(result.stamp, messages)

    def add_messages(self, stamp: int, messages: dict[str, Any], latched: bool = False) -> None:
        """By topic. A player keeps a `latched` one for subscribers that come later."""
        records = [
            (topic, each.__msgtype__, typestore().serialize_cdr(each, each.__msgtype__))
            for topic, each in messages.items()
        ]
        self._write(stamp, records, latched)

    def add_serialised(self, stamp: int, records: dict[str, bytes]) -> None:
        """`Features` and `Matches`, by type name."""
        self._write(stamp, [(TOPICS[name], name, data) for name, data in records.items()], False)

    def _write(self, stamp: int, records: list[tuple[str, str, bytes]], latched: bool) -> None:
        """All or none."""
        size = sum(len(data) for _, _, data in records)
        self._require_room(size)
        self._bytes += size
        for topic, type_name, data in records:
            if topic not in self._connections:
                self._connections[topic] = self._writer.add_connection(
                    topic,
                    type_name,
                    typestore=typestore(),
                    offered_qos_profiles=[LATCHED] * latched,
                )
            # Players sort by this time, so it never runs backwards even where the stamps do.
            self._time = max(stamp, self._time + 1)
            self._writer.write(self._connections[topic], self._time, data)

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
