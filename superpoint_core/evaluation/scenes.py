"""Planar scenes with true homographies, in the HPatches or the Oxford layout."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import read_table
from superpoint_core.geometry.homographies import Size, resizing, size_of
from superpoint_core.grey import to_grey
from superpoint_core.sources.image_files import list_images, read_image

_HOMOGRAPHY = re.compile(r"H_1_(\d+)(?:\.txt)?|H1to(\d+)p(?:\.txt)?", re.IGNORECASE)
_IMAGE = re.compile(r"(?:img)?(\d+)", re.IGNORECASE)
_OXFORD_GROUPS = dict.fromkeys(("bark", "boat", "graf", "wall"), "viewpoint") | {
    "leuven": "illumination"
}
_MAX_DEPTH = 2


@dataclass(frozen=True)
class Scene:
    name: str
    reference: Path
    others: list[tuple[Path, Array]]  # each with the homography from the reference to it

    @property
    def group(self) -> str:
        prefixes = {"i_": "illumination", "v_": "viewpoint"}
        return prefixes.get(self.name[:2]) or _OXFORD_GROUPS.get(self.name, "other")

    def load(self, size: Size) -> tuple[Array, list[tuple[Array, Array]]]:
        """Images resized to `size`, with homographies between the resized ones."""
        reference, to_reference = _resized(self.reference, size)
        others = []
        for path, homography in self.others:
            image, to_image = _resized(path, size)
            others.append((image, to_image @ homography @ np.linalg.inv(to_reference)))
        return reference, others


def _resized(path: Path, size: Size) -> tuple[Array, Array]:
    image = to_grey(read_image(path))
    return resize(image, size), resizing(size_of(image), size)


def resize(image: Array, size: Size) -> Array:
    # One axis at a time, because area interpolation is only right for shrinking.
    for target in ((size[0], image.shape[0]), size):
        shrinks = target[0] * target[1] < image.size
        image = cv2.resize(
            image, target, interpolation=cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
        )
    return image


def find_scenes(folder: Path) -> list[Scene]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; unpack the archive and give its folder")
    folders = list(_folders(folder, _MAX_DEPTH))
    if scenes := [scene for path in folders if (scene := _read_scene(path))]:
        return scenes
    if any((path / "ref.png").is_file() for path in folders):
        raise InputError(
            f"{folder} is the HPatches patches archive (hpatches-release). This needs the full "
            "images: hpatches-sequences-release, from github.com/hpatches/hpatches-dataset"
        )
    raise InputError(f"{folder} holds no scene: expected 1.ppm with H_1_2, or img1.png with H1to2p")


def _folders(folder: Path, depth: int) -> Iterator[Path]:
    yield folder
    for child in sorted(folder.iterdir()) if depth else ():
        if child.is_dir() and not child.name.startswith("."):
            yield from _folders(child, depth - 1)


def _read_scene(folder: Path) -> Scene | None:
    found = (_HOMOGRAPHY.fullmatch(path.name) for path in folder.iterdir())
    files = {int(name[1] or name[2]): folder / name[0] for name in found if name}
    if not files:
        return None
    images = {int(n[1]): path for path in list_images(folder) if (n := _IMAGE.fullmatch(path.stem))}
    if missing := sorted({1, *files} - images.keys()):
        raise InputError(f"{folder} lacks image {missing[0]} (PPM, PGM or PNG)")
    others = [(images[index], read_homography(files[index])) for index in sorted(files)]
    return Scene(folder.resolve().name, images[1], others)


def read_homography(path: Path) -> Array:
    matrix = read_table(path, 3)
    if matrix.shape != (3, 3) or np.linalg.matrix_rank(matrix) < 3:
        raise InputError(f"{path} must hold an invertible matrix as three lines of three numbers")
    return matrix
