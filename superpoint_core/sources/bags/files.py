"""Single bag files (MCAP, sqlite3, ROS 1), read front to back so that a cut-off one still opens."""

import bz2
import io
import sqlite3
import struct
from collections.abc import Container, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import lz4.frame
import zstandard
from mcap import records
from mcap.reader import SeekingReader
from mcap.stream_reader import StreamReader, breakup_chunk

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS
from superpoint_core.sources.bags.unpacking import (
    MAX_RECORD_BYTES,
    BoundedFile,
    unpacked,
    unzipped,
    within_limit,
)
from superpoint_core.sources.transports import read_at_most

_ROS1_MAGIC = b"#ROSBAG V2.0\n"
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CHUNK_INFO, _ROS1_CONNECTION = 2, 5, 6, 7


@dataclass(frozen=True)
class Topic:
    name: str  # always with a leading slash
    type: str  # as ROS 2 spells it
    ros1: bool

    @classmethod
    def of(cls, name: str, type_name: str, ros1: bool) -> "Topic":
        parts = type_name.split("/")
        return cls("/" + name.lstrip("/"), f"{parts[0]}/msg/{parts[-1]}", ros1)


Messages = Iterator[tuple[Topic, int, bytes]]  # with the time of recording
Counts = dict[Topic, int]


def read_messages(path: Path, names: Container[str] | None, notes: list[str]) -> Messages:
    """Messages of the named topics, or of all, in recording order. Damage ends it with a note."""
    with unpacked(path) as plain:
        read = _READERS[_kind(plain, path)][0]
        try:
            for topic, recorded, data in read(plain):
                if names is None or topic.name in names:
                    yield topic, recorded, unzipped(data) if not topic.ros1 else data
        except Exception as error:  # each codec and container has errors of its own
            cause = str(error) or type(error).__name__
            notes.append(f"{path} is cut off or damaged ({cause}); using what came before that")


def count_messages(path: Path) -> Counts:
    """From the file's index if it has a whole one, else by reading it through."""
    with unpacked(path) as plain:
        read_index = _READERS[_kind(plain, path)][1]
        with suppress(Exception):  # whatever is wrong with the index, the messages may be fine
            if counts := read_index(plain):
                return counts
        counts = {}
        for topic, _, _ in read_messages(plain, None, []):
            counts[topic] = counts.get(topic, 0) + 1
        return counts


def _kind(plain: Path, path: Path) -> bytes:
    with plain.open("rb") as file:
        start = file.read(16)
    for magic in _READERS:
        if start.startswith(magic):
            return magic
    raise InputError(f"{path} is {'not a' if start else 'an empty'} MCAP, sqlite3 or ROS 1 bag")


def _mcap_records(file: BoundedFile) -> Iterator[records.McapRecord]:
    reader = StreamReader(file, emit_chunks=True, validate_crcs=True, record_size_limit=file.limit)
    for record in reader.records:
        if not isinstance(record, records.Chunk):
            yield record
            continue
        if record.uncompressed_size > MAX_RECORD_BYTES:
            raise ValueError("a chunk is larger than the limit")
        if record.compression:  # the library would unpack it to any size
            packed = io.BytesIO(record.data)
            opened = {"zstd": zstandard.open, "lz4": lz4.frame.open}[record.compression](packed)
            if (
                len(data := within_limit(opened, record.uncompressed_size))
                < record.uncompressed_size
            ):
                raise EOFError("a chunk ends early")
            record = replace(record, compression="", data=data)
        yield from breakup_chunk(record, validate_crc=True)


def _mcap_messages(path: Path) -> Messages:
    types: dict[int, str] = {}
    topics: dict[int, Topic] = {}
    with BoundedFile(path) as file:
        for record in _mcap_records(file):
            if isinstance(record, records.Schema):
                types[record.id] = record.name
            elif isinstance(record, records.Channel):
                topics[record.id] = _mcap_topic(record, types.get(record.schema_id, ""))
            elif isinstance(record, records.Message):
                yield topics[record.channel_id], record.log_time, record.data


def _mcap_topic(channel: records.Channel, type_name: str) -> Topic:
    return Topic.of(channel.topic, type_name, channel.message_encoding == "ros1")


def _mcap_index(path: Path) -> Counts:
    counts: Counts = {}
    with BoundedFile(path) as file:
        summary = SeekingReader(file, record_size_limit=file.limit).get_summary()
    if summary and summary.statistics:
        for key, count in summary.statistics.channel_message_counts.items():
            channel = summary.channels[key]
            topic = _mcap_topic(channel, summary.schemas[channel.schema_id].name)
            counts[topic] = counts.get(topic, 0) + count
    return counts


@contextmanager
def _database(path: Path) -> Iterator[tuple[sqlite3.Connection, dict[int, Topic]]]:
    # After a power loss the newest messages are in the log file, which `immutable` would ignore.
    access = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{access}", uri=True)) as database:
        database.execute("PRAGMA writable_schema=ON")  # opens a file shorter than its header says
        rows = database.execute("SELECT id, name, type FROM topics")
        yield database, {key: Topic.of(name, type_name, False) for key, name, type_name in rows}


def _sqlite_messages(path: Path) -> Messages:
    with _database(path) as (database, topics):
        rows = database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id")
        for key, recorded, data in rows:
            yield topics[key], recorded, data


def _sqlite_index(path: Path) -> Counts:
    with _database(path) as (database, topics):
        rows = database.execute("SELECT topic_id, COUNT(*) FROM messages GROUP BY topic_id")
        return {topics[key]: count for key, count in rows}


def _ros1_block(file: io.BufferedIOBase, allow_end: bool = False) -> bytes | None:
    prefix = file.read(4)
    if not prefix and allow_end:
        return None
    length = int.from_bytes(prefix, "little")
    if (
        len(prefix) < 4
        or length > MAX_RECORD_BYTES
        or len(data := read_at_most(file, length)) < length
    ):
        raise EOFError("a record ends early")
    return data


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(data), {}
    while (field := _ros1_block(stream, allow_end=True)) is not None:
        name, _, value = field.partition(b"=")
        fields[name] = value
    return fields


def _ros1_records(file: io.BufferedIOBase) -> Iterator[tuple[int, dict[bytes, bytes], bytes]]:
    # rosbags reads ROS 1 bags only through their index, which a cut-off bag lacks.
    while (header := _ros1_block(file, allow_end=True)) is not None:
        fields = _ros1_fields(header)
        operation = fields[b"op"][0]
        if operation == _ROS1_CHUNK and fields[b"compression"] == b"none":
            file.read(4)  # its records follow directly, so even half a chunk is of use
            continue
        data = _ros1_block(file) or b""
        if operation != _ROS1_CHUNK:
            yield operation, fields, data
        elif data:
            opened = (bz2.open if fields[b"compression"] == b"bz2" else lz4.frame.open)(
                io.BytesIO(data)
            )
            yield from _ros1_records(opened)


def _ros1_topic(fields: dict[bytes, bytes], data: bytes) -> Topic:
    return Topic.of(fields[b"topic"].decode(), _ros1_fields(data)[b"type"].decode(), True)


def _ros1_messages(path: Path) -> Messages:
    topics, closed = {}, False
    with path.open("rb") as file:
        file.seek(len(_ROS1_MAGIC))
        for operation, fields, data in _ros1_records(file):
            closed |= operation == _ROS1_CHUNK_INFO
            if operation == _ROS1_CONNECTION:
                topics[fields[b"conn"]] = _ros1_topic(fields, data)
            elif operation == _ROS1_MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
                yield topics[fields[b"conn"]], seconds * NANOSECONDS + nanoseconds, data
    if topics and not closed:
        raise EOFError("it has no index")


def _ros1_index(path: Path) -> Counts:
    topics: dict[bytes, Topic] = {}
    counts: Counts = {}
    with path.open("rb") as file:
        file.seek(len(_ROS1_MAGIC))
        _, header, _ = next(_ros1_records(file))
        file.seek(int.from_bytes(header[b"index_pos"], "little") or path.stat().st_size)
        for operation, fields, data in _ros1_records(file):
            if operation == _ROS1_CONNECTION:
                topics[fields[b"conn"]] = _ros1_topic(fields, data)
            elif operation == _ROS1_CHUNK_INFO:
                for key, count in struct.iter_unpack("<4sI", data):
                    counts[topics[key]] = counts.get(topics[key], 0) + count
    return counts


_READERS = {
    b"\x89MCAP": (_mcap_messages, _mcap_index),
    b"SQLite format 3": (_sqlite_messages, _sqlite_index),
    _ROS1_MAGIC: (_ros1_messages, _ros1_index),
}
