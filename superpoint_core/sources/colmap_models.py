"""Posed images from a COLMAP model, as text or binary, with hloc's list of pairs."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import MAX_TEXT_BYTES, parse_numbers, read_bytes, read_text
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.poses import pose_from

# In the order of COLMAP's model ids. Its OPENCV models order their coefficients as we do.
_MODELS = {
    "SIMPLE_PINHOLE": 3,
    "PINHOLE": 4,
    "SIMPLE_RADIAL": 4,
    "RADIAL": 5,
    "OPENCV": 8,
    "OPENCV_FISHEYE": 8,
    "FULL_OPENCV": 12,
    "FOV": 0,
    "SIMPLE_RADIAL_FISHEYE": 4,
    "RADIAL_FISHEYE": 5,
}
_MODEL_FOLDERS = (".", "sparse", "sparse/0")
_Posed = tuple[str, int, Sequence[float]]  # name, camera id, then quaternion and translation


@dataclass(frozen=True)
class View:
    path: Path
    camera: Camera
    from_world: Array


@dataclass(frozen=True)
class PairedViews:
    name: str
    pairs: list[tuple[View, View]]


def find_paired_views(folder: Path) -> list[PairedViews]:
    """The model in `folder`, or one for each of its subfolders; empty if there is none."""
    if not folder.is_dir():
        return []
    candidates = [folder] if _model_in(folder) else sorted(folder.iterdir())
    return [_read_scene(each, model) for each in candidates if (model := _model_in(each))]


def _model_in(folder: Path) -> Path | None:
    files = (folder / sub / f"cameras.{kind}" for sub in _MODEL_FOLDERS for kind in ("bin", "txt"))
    return next((path for path in files if path.is_file()), None)


def _read_scene(folder: Path, cameras_file: Path) -> PairedViews:
    images_file = cameras_file.with_stem("images")
    if cameras_file.suffix == ".txt":
        cameras, images = dict(text_cameras(cameras_file)), list(_text_images(images_file))
    else:
        try:
            cameras, images = dict(_binary_cameras(cameras_file)), list(_binary_images(images_file))
        except (struct.error, UnicodeDecodeError, OverflowError) as error:
            raise InputError(f"the COLMAP model in {cameras_file.parent} is damaged") from error
    views = {}
    for name, camera_id, (w, x, y, z, *shift) in images:
        if camera_id not in cameras:
            raise InputError(f"{images_file}: {name} has the unknown camera {camera_id}")
        pose = pose_from(np.array(shift), np.array([x, y, z, w]))
        views[name] = View(folder / "images" / name, cameras[camera_id], pose)
    listing, pairs = folder / "pairs.txt", []
    for line, names in _lines(listing):
        if names and (len(names) != 2 or not views.keys() >= set(names)):
            raise InputError(f"{listing}, line {line}: expected two of the model's image names")
        pairs += [(views[names[0]], views[names[1]])] if names else []
    if not pairs:
        raise InputError(f"{listing} lists no pairs")
    return PairedViews(folder.resolve().name, pairs)


def _camera(path: Path, model: str, size: Sequence[float], values: Sequence[float]) -> Camera:
    if not _MODELS.get(model):
        known = ", ".join(name for name, count in _MODELS.items() if count)
        raise InputError(f"{path}: the camera model {model} is none of {known}")
    if model.startswith(("SIMPLE", "RADIAL")):  # one focal length
        values = [values[0], *values]
    fx, fy, cx, cy, *distortion = values
    lens = "equidistant" if "FISHEYE" in model else "rational_polynomial"
    # COLMAP's first pixel has its centre at 0.5.
    intrinsics = (fx, fy, cx - 0.5, cy - 0.5)
    return Camera.pinhole((int(size[0]), int(size[1])), intrinsics, lens, distortion)


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if not line.lstrip().startswith("#"):
            yield number, line.split()


def text_cameras(path: Path) -> Iterator[tuple[int, Camera]]:
    for line, fields in _lines(path):
        if fields:
            model = fields.pop(1) if len(fields) > 1 else ""
            count = 3 + _MODELS[model] if _MODELS.get(model) else len(fields)
            key, *numbers = parse_numbers(path, line, fields, count)
            yield int(key), _camera(path, model, numbers[:2], numbers[2:])


def _text_images(path: Path) -> Iterator[_Posed]:
    lines = _lines(path)
    for line, fields in lines:
        if fields:
            numbers = parse_numbers(path, line, fields[:9], 9)
            yield " ".join(fields[9:]), int(numbers[8]), numbers[1:8]
            line, points = next(lines, (line, []))
            if len(points) % 3:
                raise InputError(f"{path}, line {line}: expected an image's points, or nothing")


class _Cursor:
    def __init__(self, path: Path) -> None:
        self._data, self.place = read_bytes(path, 4 * MAX_TEXT_BYTES), 0

    def read(self, layout: str) -> tuple[float, ...]:
        values = struct.unpack_from(f"<{layout}", self._data, self.place)
        self.place += struct.calcsize(f"<{layout}")
        return values

    def count(self) -> int:
        return int(self.read("Q")[0])

    def text(self) -> str:
        start, self.place = self.place, self._data.find(b"\0", self.place) + 1 or len(self._data)
        return self._data[start : self.place - 1].decode()


def _binary_cameras(path: Path) -> Iterator[tuple[int, Camera]]:
    file, names = _Cursor(path), dict(enumerate(_MODELS))
    for _ in range(file.count()):
        key, model_id, *size = file.read("IiQQ")
        model = names.get(int(model_id), f"number {model_id}")
        yield int(key), _camera(path, model, size, file.read(f"{_MODELS.get(model, 0)}d"))


def _binary_images(path: Path) -> Iterator[_Posed]:
    file = _Cursor(path)
    for _ in range(file.count()):
        _, *pose, camera_id = file.read("I7dI")
        yield file.text(), int(camera_id), pose
        points = file.count()
        file.place += points * struct.calcsize("<ddq")
