"""The payloads of image_transport's `zstd` and RVL plugins."""

import struct
import zlib
from types import SimpleNamespace
from typing import Any

import numpy as np
import zstandard

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.limits import MAX_IMAGE_FILE_BYTES, check_image_size

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ZSTD_HEADER, _RVL_HEADER = struct.Struct("<IIBII"), struct.Struct("<II")
_LONGEST_NUMBER = 10  # nibbles; the count of the largest image's pixels needs 9
_PIECE, _WORDS_AT_ONCE = 2**22, 2**16


def read_at_most(stream: Any, count: int) -> bytes:
    """In pieces, as `read(count)` sets aside memory for bytes that may not be there."""
    pieces = []
    while count > 0 and (piece := stream.read(min(count, _PIECE))):
        pieces.append(piece)
        count -= len(piece)
    return b"".join(pieces)


def unpack_zstd(data: memoryview) -> SimpleNamespace:
    """The fields of the Image that was packed. Despite its name, the plugin writes gzip."""
    try:
        height, width, big_endian, step, name_length = _ZSTD_HEADER.unpack_from(data)
        check_image_size(width, height)
        start = _ZSTD_HEADER.size + name_length
        encoding, packed = bytes(data[_ZSTD_HEADER.size : start]).decode(), data[start:]
        # Planar encodings hold up to three times what their rows do.
        limit = min(3 * height * (step or 8 * width), MAX_IMAGE_FILE_BYTES)
        if packed[:4] == ZSTD_MAGIC:
            pixels = read_at_most(zstandard.ZstdDecompressor().stream_reader(bytes(packed)), limit)
        else:
            pixels = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(packed, limit)
    except (struct.error, UnicodeDecodeError, zlib.error, zstandard.ZstdError) as error:
        raise InputError("the zstd image is truncated or damaged") from error
    layout = {"width": width, "height": height, "step": step, "is_bigendian": big_endian}
    return SimpleNamespace(encoding=encoding, data=pixels, **layout)


def decode_rvl(data: memoryview) -> Array:
    """Wilson's run-length coding: counts of zeros and of other pixels, then those as steps."""
    damaged = InputError("the RVL depth image is truncated or damaged")
    if len(data) < _RVL_HEADER.size + 4:
        raise damaged
    width, height = _RVL_HEADER.unpack_from(data)
    check_image_size(width, height)
    # At worst a pixel takes six nibbles for its step, and two for the counts before it.
    if len(data) > _RVL_HEADER.size + 4 * width * height + 16:
        raise InputError(
            f"the RVL depth image holds {len(data):,} bytes, more than {width}x{height} pixels can"
        )
    words = np.frombuffer(data, "<u4", (len(data) - _RVL_HEADER.size) // 4, _RVL_HEADER.size)
    numbers = _variable_length_numbers(words)
    runs, is_step, place, filled = [], np.zeros(len(numbers), bool), 0, 0
    while filled < width * height and place + 2 <= len(numbers):
        zeros, others = numbers[place : place + 2].tolist()
        if not zeros + others:  # only the last word's padding
            break
        runs += [zeros, others]
        is_step[place + 2 : place + 2 + others] = True
        place, filled = place + 2 + others, filled + zeros + others
    if filled != width * height or place > len(numbers):
        raise damaged
    steps, pixels = numbers[is_step], np.zeros(filled, np.uint16)
    known = np.repeat(np.arange(len(runs)) % 2 > 0, runs)
    pixels[known] = np.cumsum((steps >> 1) ^ -(steps & 1), dtype=np.int32)
    return pixels.reshape(height, width)


def _variable_length_numbers(words: Array) -> Array:
    """Three bits a nibble, lowest first; the fourth bit says that more follow."""
    blocks, unfinished = [], np.zeros(0, np.uint8)
    for start in range(0, len(words), _WORDS_AT_ONCE):  # the indices take 100 times the bytes
        octets = words[start : start + _WORDS_AT_ONCE].astype(">u4").view(np.uint8)
        nibbles = np.r_[unfinished, np.stack([octets >> 4, octets & 15], axis=1).ravel()]
        ends = np.flatnonzero(nibbles < 8)
        lengths = np.diff(ends, prepend=-1)
        numbers, longer = nibbles[ends].astype(np.int32), np.arange(len(ends))
        for back in range(1, _LONGEST_NUMBER):
            longer = longer[lengths[longer] > back]
            numbers[longer] = numbers[longer] << 3 | nibbles[ends[longer] - back] & 7
        blocks.append(numbers)
        unfinished = nibbles[ends[-1] + 1 if len(ends) else 0 :][-_LONGEST_NUMBER:]
    return np.concatenate(blocks)
