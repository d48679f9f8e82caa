"""Unpacking a bag's files and records, without trusting the sizes that they state."""

import io
import shutil
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import zstandard

from superpoint_core.errors import InputError
from superpoint_core.sources.transports import ZSTD_MAGIC, read_at_most

MAX_RECORD_BYTES, _SPARE_DISK = 2**30, 2**28


class _Scratch:
    """A temporary folder that goes when its last reader lets go of it."""

    def __init__(self) -> None:
        self.name = mkdtemp()
        weakref.finalize(self, shutil.rmtree, self.name, ignore_errors=True)


class BoundedFile(io.BufferedReader):
    """Sets aside no more memory than the file has bytes, whatever length a field claims."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self.limit = min(path.stat().st_size, MAX_RECORD_BYTES)

    def read(self, size: int | None = -1) -> bytes:
        return super().read(min(size, self.limit) if size else size)


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    try:
        with path.open("rb") as file:
            is_packed = file.read(4) == ZSTD_MAGIC
        folder = _unpacked_copy(path.resolve(), path.stat().st_mtime_ns) if is_packed else None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    yield Path(folder.name) / "bag" if folder else path


@lru_cache(maxsize=1)  # each topic is read apart, and a file may take minutes to unpack
def _unpacked_copy(path: Path, _modified: int) -> _Scratch:
    folder = _Scratch()
    with path.open("rb") as file, (Path(folder.name) / "bag").open("wb") as plain:
        stream = zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True)
        with suppress(zstandard.ZstdError):
            while piece := stream.read(2**17):
                if shutil.disk_usage(folder.name).free < _SPARE_DISK:
                    raise InputError(f"there is no room in {folder.name} to unpack {path}")
                plain.write(piece)
    return folder


def within_limit(stream: Any, limit: int = MAX_RECORD_BYTES) -> bytes:
    if len(data := read_at_most(stream, limit + 1)) > limit:
        raise ValueError("a record is larger than its stated size, or than the limit")
    return data


def unzipped(data: bytes) -> bytes:
    if not data.startswith(ZSTD_MAGIC):
        return data
    if zstandard.frame_content_size(data) > MAX_RECORD_BYTES:
        raise ValueError("a message is larger than the limit")
    return within_limit(zstandard.ZstdDecompressor().stream_reader(data))
