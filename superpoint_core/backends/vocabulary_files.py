"""Reads a user's vocabulary, checked because ORB-SLAM3 crashes on what it cannot read; and writes
the binary layouts of its forks."""

import re
import struct
import tokenize
import zlib
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Literal
from zipfile import BadZipFile, ZipFile

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.vocabulary import FORMAT_VERSION, Vocabulary, check_shape
from superpoint_core.errors import InputError
from superpoint_core.files import read_text

BinaryLayout = Literal["loadFromBinaryFile", "loadFromBinFile"]  # by the functions that read them
_NODES = {
    "loadFromBinaryFile": [("parent", "i4"), ("centre", "u1", 32), ("weight", "f4"), ("word", "?")],
    "loadFromBinFile": [("parent", "i4"), ("word", "?"), ("centre", "u1", 32), ("weight", "f8")],
}
_TEXT_NODE = np.dtype([("parent", "i4"), ("word", "i2"), ("centre", "i2", 32), ("weight", "f8")])
MOST_NODES = 2**22  # ORB-SLAM's own has 1.1 million
_BLOCK = 2**20  # characters parsed at once
_LONGEST_LINE = 1000
_DAMAGE = (OSError, ValueError, KeyError, EOFError, RuntimeError, BadZipFile, zlib.error)
_BAD_HEADER = (SyntaxError, TypeError, OverflowError, tokenize.TokenError)


def read_vocabulary(path: Path) -> Vocabulary:
    """DBoW2's text, or the compact form if the name ends in .npz."""
    vocabulary = _read_compact(path) if path.suffix.lower() == ".npz" else _read_text(path)
    parents, count = vocabulary.parents[1:], len(vocabulary.parents)
    _refuse_nodes(path, (parents < 0) | (parents >= np.arange(1, count)))
    _refuse_nodes(path, ~(vocabulary.weights[1:] >= 0) | (vocabulary.weights[1:] > 1e6))
    ancestors = np.arange(1, count)
    for _ in range(vocabulary.levels):
        ancestors = vocabulary.parents[ancestors].clip(0)
    _refuse_nodes(path, ancestors > 0)
    if np.bincount(parents).max() > vocabulary.branching:
        raise InputError(f"{path} is damaged: a node has over {vocabulary.branching} children")
    return vocabulary


def as_binary(vocabulary: Vocabulary, layout: BinaryLayout) -> bytes:
    nodes = np.zeros(len(vocabulary.parents), _NODES[layout])
    nodes["parent"], nodes["centre"] = vocabulary.parents, vocabulary.centres
    nodes["weight"], nodes["word"] = vocabulary.weights, vocabulary.is_word
    sizes = (len(nodes), nodes.itemsize) if layout == "loadFromBinaryFile" else ()
    header = (*sizes, vocabulary.branching, vocabulary.levels, *vocabulary.scoring)
    return struct.pack(f"={len(header)}i", *header) + nodes[1:].tobytes()


def has_layout(path: Path, layout: BinaryLayout) -> bool | None:
    """By its size. None for a file that is absent, or too small to be a real vocabulary."""
    size = path.stat().st_size if path.is_file() else 0
    header = 24 if layout == "loadFromBinaryFile" else 16
    return (size - header) % np.dtype(_NODES[layout]).itemsize == 0 if size > 2**16 else None


def _refuse_nodes(path: Path, is_bad: Array, first: int = 1) -> None:
    if is_bad.any():
        raise InputError(f"{path} is damaged or cut off at its node {first + is_bad.argmax()}")


def _checked_shape(path: Path, branching: int, levels: int) -> tuple[int, int]:
    try:
        check_shape(branching, levels, is_for_orbslam=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return branching, levels


def _read_compact(path: Path) -> Vocabulary:
    try:
        with ZipFile(path) as archive:
            if _read_array(archive, "version", "iu", 1).item() > FORMAT_VERSION:
                raise InputError(f"{path} is from a later release; upgrade superpoint_ros")
            branching, levels = _read_array(archive, "shape", "iu", 2).ravel().tolist()
            children = _read_array(archive, "children", "iu", MOST_NODES).ravel()
            if not len(children) or children.min() < 0 or children.max() > branching:
                raise ValueError(f"its nodes must have from 0 to {branching} children")
            shape, count = _checked_shape(path, branching, levels), int(children.sum()) + 1
            if not 1 < count <= MOST_NODES:
                raise ValueError(f"it names {count:,} nodes; the limit is {MOST_NODES:,}")
            centres = _read_array(archive, "centres", "u", count * 32, most_item_bytes=1)
            weights = _read_array(archive, "weights", "f", count)
            if centres.shape != (count, 32) or weights.shape != (count,):
                raise ValueError(f"it names {count:,} nodes, and holds fewer")
    except InputError:
        raise
    except (*_DAMAGE, *_BAD_HEADER) as error:
        raise InputError(f"cannot read the vocabulary {path}: {error}") from error
    parents = np.r_[-1, np.repeat(np.arange(len(children)), children.astype(np.intp))]
    return Vocabulary(*shape, parents, centres, weights.astype(float))


def _read_array(
    archive: ZipFile, name: str, kinds: str, most: int, most_item_bytes: int = 8
) -> Array:
    """Its header is read first: a few compressed bytes can name any size."""
    with archive.open(f"{name}.npy") as file:
        if np.lib.format.read_magic(file) != (1, 0):
            raise ValueError(f"`{name}` is not a plain array")
        shape, is_by_columns, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.kind not in kinds or dtype.itemsize > most_item_bytes:
            raise ValueError(f"`{name}` has the wrong type, {dtype}")
        if not 0 <= prod(shape) <= most:
            raise ValueError(f"`{name}` holds {prod(shape):,} values; the limit is {most:,}")
        values = np.frombuffer(file.read(prod(shape) * dtype.itemsize), dtype)
        if file.read(1):  # only at its end is the checksum compared
            raise ValueError(f"`{name}` is longer than its header says")
    return values.reshape(shape, order="F" if is_by_columns else "C")


def _read_text(path: Path) -> Vocabulary:
    text = read_text(path)
    header = re.match(r"\s*" + r"[ \t]+".join([r"([0-9]{1,9})"] * 4) + r"[ \t]*\n\s*(?=\S)", text)
    if not header or int(header[3]) > 5 or int(header[4]) > 3:
        raise InputError(f"{path} is not a DBoW2 vocabulary; `superpoint vocabulary` writes one")
    shape = _checked_shape(path, int(header[1]), int(header[2]))
    blocks, count = [np.zeros(1, _TEXT_NODE)], 1
    for lines in _blocks_of_lines(text, header.end()):
        blocks.append(_parsed(path, lines, count))
        if (count := count + len(lines)) > MOST_NODES:
            raise InputError(f"{path} has more than the limit of {MOST_NODES:,} nodes")
    nodes = np.concatenate(blocks)
    _refuse_nodes(path, (nodes["centre"][1:] >> 8).any(axis=1))
    parents, centres = np.r_[-1, nodes["parent"][1:]], nodes["centre"].astype(np.uint8)
    scoring = int(header[3]), int(header[4])
    vocabulary = Vocabulary(*shape, parents, centres, nodes["weight"].copy(), scoring)
    _refuse_nodes(path, vocabulary.is_word[1:] != (nodes["word"][1:] > 0))
    return vocabulary


def _blocks_of_lines(text: str, start: int) -> Iterator[list[str]]:
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        if lines := [line for line in text[start:end].split("\n") if line.strip()]:
            yield lines
        start = end


def _parsed(path: Path, lines: list[str], first: int) -> Array:
    _refuse_nodes(path, np.array([len(line) > _LONGEST_LINE for line in lines]), first)
    try:
        return np.loadtxt(lines, _TEXT_NODE, comments=None, ndmin=1)
    except (ValueError, OverflowError):
        if len(lines) == 1:
            _refuse_nodes(path, np.ones(1, bool), first)
    half = len(lines) // 2  # one of the two raises, and names the node
    return np.r_[_parsed(path, lines[:half], first), _parsed(path, lines[half:], first + half)]
