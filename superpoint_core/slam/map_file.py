"""A map on disk: a magic number, a JSON header, plain arrays, and a CRC-32 of all before it."""

import json
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import atomic_path
from superpoint_core.frontend.codebook import WORDS, Codebook, shipped_codebook
from superpoint_core.frontend.place_index import PlaceIndex
from superpoint_core.limits import MAX_KEYPOINTS
from superpoint_core.models.weights import space_of
from superpoint_core.slam.keyframes import StoredKeyframes
from superpoint_core.slam.pose_graph import EDGE, NODE
from superpoint_core.slam.views import POINT, View

VERSION = 1
MAX_MAP_BYTES = 2**32  # about 100,000 keyframes
_MAGIC = b"\x89SPMAP\r\n"
_START, _CHECKSUM = struct.Struct("<8sII"), struct.Struct("<I")  # with the version and header size
_MOST_HEADER_BYTES = 2**16
_FARTHEST = 1e7  # metres
_KEYFRAME = np.dtype(
    [
        ("node", "<i4"),
        ("points", "<i4"),
        ("focal_length", "<f8"),
        ("disparity_unit", "<f8"),
        ("depth", "<f8"),
        ("signature", "<u8", WORDS),
    ]
)
_CODEBOOK = np.dtype(
    [("words", "u1", (WORDS, 32)), ("means", "<f4", (WORDS, 256)), ("planes", "<f4", (256, 64))]
)
_SECTIONS = {
    "nodes": NODE,
    "edges": EDGE,
    "keyframes": _KEYFRAME,
    "codebooks": _CODEBOOK,  # one, unless the package has it
    "points": POINT,
}
_HEADER = {"identity": str, "weights": str, "is_level": bool, "z_up": bool, "codebook_crc": int}
_HEADER |= dict.fromkeys(_SECTIONS, int)


@dataclass(frozen=True, eq=False)
class StoredMap:
    """All poses are in the frame `map`. Nothing in it changes, so any thread may save it."""

    identity: str
    weights_id: str
    is_level: bool  # z is against gravity
    nodes: Array
    edges: Array
    contents: StoredKeyframes
    revision: int = 0  # counted from the start of the run

    @property
    def keyframes(self) -> int:
        return len(self.contents.views)

    @property
    def pieces(self) -> int:
        """Parts between which nothing was ever recognised."""
        return len(np.unique(self.nodes["piece"][self.contents.nodes]))

    def save(self, path: Path, z_up: bool = True) -> None:
        """`z_up` is false where the run's trajectory files have a camera's axes for their world."""
        try:
            with atomic_path(path) as scratch, scratch.open("wb") as file:
                checksum = 0
                for part in self._parts(z_up):
                    checksum = zlib.crc32(part, checksum)
                    file.write(part)
                file.write(_CHECKSUM.pack(checksum))
                if file.tell() > MAX_MAP_BYTES:
                    raise InputError(f"the map is over {MAX_MAP_BYTES:,} bytes, and was not saved")
        except OSError as error:
            raise InputError(f"cannot save the map as {path}: {error.strerror}") from error

    def _parts(self, z_up: bool) -> Iterator[bytes]:
        contents, views = self.contents, self.contents.views
        keyframes = np.zeros(len(views), _KEYFRAME)
        keyframes["node"], keyframes["depth"] = contents.nodes, contents.depths
        keyframes["signature"] = contents.signatures.T
        keyframes["points"] = [len(view) for view in views]
        keyframes["focal_length"] = [view.focal_length for view in views]
        keyframes["disparity_unit"] = [view.disparity_unit for view in views]
        codebook = _record_of(contents.codebook)
        is_shipped = contents.codebook is shipped_codebook(space_of(self.weights_id))
        arrays = self.nodes, self.edges, keyframes, codebook[:0] if is_shipped else codebook
        counts = [*map(len, arrays), int(keyframes["points"].sum())]
        crc = zlib.crc32(codebook.tobytes())
        fields = [self.identity, self.weights_id, self.is_level, z_up, crc]
        header = json.dumps(dict(zip(_HEADER, fields + counts, strict=True))).encode()
        yield _START.pack(_MAGIC, VERSION, len(header)) + header
        yield from (array.tobytes() for array in arrays)
        yield from (view.points.tobytes() for view in views)


def require_same_weights(map_weights: str, weights_id: str, name: str) -> None:
    if map_weights and space_of(map_weights) != space_of(weights_id):
        raise InputError(
            f"{name} was made with the weights {map_weights!r}, whose descriptors cannot be "
            f"matched with those of {weights_id!r}: use the map's weights, or map again"
        )


def load_map(path: Path, weights_id: str = "") -> StoredMap:
    """A map of other weights than those given is refused before its body is read."""
    try:
        with path.open("rb") as file:
            header, checksum = _read_header(file, path)
            if weights_id:
                require_same_weights(header["weights"], weights_id, f"the map {path}")
            arrays = {name: np.empty(header[name], kind) for name, kind in _SECTIONS.items()}
            for array in arrays.values():
                file.readinto(array.view(np.uint8).data)
                checksum = zlib.crc32(array.view(np.uint8).data, checksum)
            if file.read() != _CHECKSUM.pack(checksum):
                raise _damaged(path, "its checksum is wrong")
    except OSError as error:
        raise _unreadable(path, error) from error
    except MemoryError:
        raise InputError(f"the map {path} is too large for this computer's memory") from None
    with np.errstate(all="ignore"):
        if fault := _fault_of(**arrays):
            raise _damaged(path, fault)
    contents = _contents(header, arrays["keyframes"], arrays["codebooks"], arrays["points"])
    fields = header["identity"], header["weights"], header["is_level"]
    return StoredMap(*fields, arrays["nodes"], arrays["edges"], contents)


def stored_z_up(path: Path) -> bool:
    """As it was given to `save`. Only the header is read."""
    try:
        with path.open("rb") as file:
            return bool(_read_header(file, path)[0]["z_up"])
    except OSError as error:
        raise _unreadable(path, error) from error


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot read the map {path}: {error.strerror}")


def _damaged(path: Path, fault: str) -> InputError:
    return InputError(f"the map {path} is damaged: {fault}")


def _read_header(file: BinaryIO, path: Path) -> tuple[dict[str, Any], int]:
    """Also gives the checksum so far. The file has exactly the size that the header implies."""
    size, start = path.stat().st_size, file.read(_START.size)
    if len(start) < _START.size or not start.startswith(_MAGIC):
        raise InputError(f"{path} is not a map: `superpoint slam` writes one as map.spmap")
    _, version, length = _START.unpack(start)
    if version > VERSION:
        raise InputError(
            f"the map {path} has version {version}, and this release reads up to version "
            f"{VERSION}: upgrade superpoint_ros"
        )
    if size > MAX_MAP_BYTES:
        raise InputError(f"the map {path} holds {size:,} bytes; the limit is {MAX_MAP_BYTES:,}")
    text = file.read(min(length, _MOST_HEADER_BYTES))
    try:
        header = json.loads(text)
        is_sound = all(type(header[key]) is kind for key, kind in _HEADER.items())
    except (ValueError, KeyError, TypeError, RecursionError):
        is_sound = False
    if not is_sound or min(header[name] for name in _SECTIONS) < 0:
        raise _damaged(path, "its header cannot be read")
    body = sum(header[name] * kind.itemsize for name, kind in _SECTIONS.items())
    if size != (wanted := file.tell() + body + _CHECKSUM.size):
        raise _damaged(path, f"it holds {size:,} bytes, where its header announces {wanted:,}")
    return header, zlib.crc32(start + text)


def _fault_of(nodes: Array, edges: Array, keyframes: Array, codebooks: Array, points: Array) -> str:
    """A right checksum only shows that the file is as some program wrote it."""
    named = np.r_[edges["first"], edges["second"], keyframes["node"]]
    if ((named < 0) | (named >= len(nodes))).any() or (edges["first"] >= edges["second"]).any():
        return "an edge or a keyframe names a wrong node"
    pieces = nodes["piece"]
    if (pieces < 0).any() or (pieces[edges["first"]] != pieces[edges["second"]]).any():
        return "its pieces do not fit its edges"
    labels = np.r_[pieces, nodes["chain"], edges["loop"]]
    if (labels >= np.iinfo(np.int32).max // 2).any() or not np.isfinite(nodes["up"]).all():
        return "a node or an edge is malformed"
    if not (_are_poses(nodes["pose"]) and _are_poses(edges["first_from_second"])):
        return "a pose is no rigid motion"
    covariances = edges["covariance"]
    if not np.isfinite(covariances).all() or (np.linalg.eigvalsh(covariances) <= 0).any():
        return "a covariance is not positive"
    counts = keyframes["points"]
    if counts.sum() != len(points) or ((counts < 1) | (counts > MAX_KEYPOINTS)).any():
        return "its keyframes do not fit its points"
    lenses = np.r_[keyframes["focal_length"], keyframes["disparity_unit"]]
    if not ((lenses > 0) & (lenses < _FARTHEST)).all():
        return "a keyframe has no lens"
    numbers = points["ray"], points["inverse_depth"], keyframes["depth"], nodes["up_sigma"]
    if not all(np.isfinite(each).all() for each in (*numbers, *_floats_of(codebooks))):
        return "it holds numbers that are not finite"
    return ""


def _floats_of(codebooks: Array) -> tuple[Array, Array]:
    return codebooks["means"], codebooks["planes"]


def _are_poses(poses: Array) -> bool:
    rotations = poses[:, :3, :3]
    return bool(
        (np.abs(poses) < _FARTHEST).all()
        and np.allclose(poses[:, 3], [0, 0, 0, 1])
        and np.allclose(rotations @ rotations.transpose(0, 2, 1), np.eye(3), atol=1e-3)
        and (np.linalg.det(rotations) > 0).all()
    )


def _record_of(codebook: Codebook | None) -> Array:
    rows = [(codebook.words, codebook.means, codebook.planes)] if codebook else []
    return np.array(rows, _CODEBOOK)


def _contents(
    header: dict[str, Any], keyframes: Array, codebooks: Array, points: Array
) -> StoredKeyframes:
    ends = np.cumsum(keyframes["points"]).tolist()
    columns = (keyframes[name].tolist() for name in ("points", "focal_length", "disparity_unit"))
    views = [
        View(points[end - count : end], focal_length, unit)
        for end, count, focal_length, unit in zip(ends, *columns, strict=True)
    ]
    signatures, codebook = keyframes["signature"].T, shipped_codebook(space_of(header["weights"]))
    if len(codebooks):
        codebook = Codebook(*(codebooks[0][name].copy() for name in ("words", "means", "planes")))
    elif not codebook or zlib.crc32(_record_of(codebook).tobytes()) != header["codebook_crc"]:
        index = PlaceIndex(codebook)  # another release's codebook made the signatures
        for view in views:
            index.add(view.points["descriptor"])
        signatures, codebook = index.signatures, index.codebook
    return StoredKeyframes(keyframes["node"], views, keyframes["depth"], signatures, codebook)
