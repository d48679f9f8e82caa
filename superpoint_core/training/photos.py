"""The training photos: a folder read one file at a time."""

import hashlib
from pathlib import Path

import cv2

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.grey import to_grey
from superpoint_core.sources.image_files import list_images, read_image

_MIN_SIDE = 32
_CACHE_BYTES = 768 << 20


class Photos:
    def __init__(self, folder: Path, short_side: int) -> None:
        self.folder = folder
        self.short_side = short_side
        self.names = [path.relative_to(folder).as_posix() for path in list_images(folder, True)]
        if not self.names:
            raise InputError(f"{folder} holds no images")
        self._cache: dict[str, Array] = {}
        self._room = _CACHE_BYTES

    def cached(self, name: str) -> Array:
        """As `load`, but read-only, and kept in memory while there is room."""
        if name in self._cache:
            return self._cache[name]
        image = self.load(name)
        image.flags.writeable = False
        if image.nbytes <= self._room:
            self._cache[name], self._room = image, self._room - image.nbytes
        return image

    def load(self, name: str) -> Array:
        """uint8 grey, shrunk if its short side is longer than `short_side`."""
        image = to_grey(read_image(self.folder / name))
        if min(image.shape) < _MIN_SIDE:
            raise InputError(f"{self.folder / name}: smaller than {_MIN_SIDE} pixels a side")
        return shrunk(image, self.short_side)

    def split(self, validation_count: int) -> tuple[list[str], list[str]]:
        """Names to train on and names held back. A lone photo has to serve as both."""
        shuffled = sorted(self.names, key=name_seed)
        count = max(min(validation_count, len(shuffled) // 5), 1)
        return shuffled[count:] or shuffled, shuffled[:count]


def shrunk(image: Array, short_side: int) -> Array:
    factor = short_side / min(image.shape)
    if factor >= 1:
        return image
    size = (round(image.shape[1] * factor), round(image.shape[0] * factor))
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def name_seed(name: str) -> int:
    """Depends on the name alone, so sharding and resuming do not change a photo's randomness."""
    return int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:8], "big")
