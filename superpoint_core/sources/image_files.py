"""Finding and decoding image files."""

import io
import re
import warnings
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import read_bytes
from superpoint_core.grey import single_channel
from superpoint_core.limits import MAX_IMAGE_FILE_BYTES, MAX_PIXELS, check_image_size

IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".ppm", ".pgm", ".bmp", ".tif", ".tiff", ".webp"}
_EXIF_ORIENTATION, _EXIF_TURNS = 0x0112, {8: 1, 3: 2, 6: 3}
_FORMATS = ("JPEG", "PNG", "PPM", "BMP", "TIFF", "WEBP")


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts frame2 before frame10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def list_images(folder: Path, recursive: bool = False, arrays: bool = False) -> list[Path]:
    """Image files in natural order, without hidden ones such as macOS's `._` companions."""
    suffixes = IMAGE_SUFFIXES | {".npy"} if arrays else IMAGE_SUFFIXES
    found = (
        path
        for path in (folder.rglob("*") if recursive else folder.iterdir())
        if path.suffix.lower() in suffixes
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and not path.is_dir()
    )
    return sorted(found, key=lambda path: natural_key(str(path.relative_to(folder))))


def decode_image_file(data: bytes | memoryview) -> Array:
    """Grey or BGR pixels at the file's own bit depth, as stored (EXIF rotation is ignored)."""
    if not len(data):
        raise InputError("the image is empty (0 bytes)")
    # Pillow reads only the header, so a small file that claims a huge size costs nothing.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            header = Image.open(io.BytesIO(data), formats=_FORMATS)
    except Image.DecompressionBombError as error:
        raise InputError(
            f"the image claims more than the limit of {MAX_PIXELS:,} pixels"
        ) from error
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(f"the data is not an image in {', '.join(_FORMATS)} format") from error
    check_image_size(*header.size)
    if header.format == "JPEG" and _jpeg_is_cut_off(bytes(data)):
        raise InputError("the JPEG data is truncated")
    flags = cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise InputError(f"the {header.format} data is truncated or damaged")
    return image


def _jpeg_is_cut_off(data: bytes) -> bool:
    # Some OpenCV versions fill the missing rows with grey instead of failing.
    return data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda")


def read_image(path: Path) -> Array:
    data = read_bytes(path, MAX_IMAGE_FILE_BYTES)
    try:
        return decode_image_file(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_depth(path: Path) -> Array:
    """From an image, or from NumPy's `.npy`, as simulators write it."""
    if path.suffix.lower() != ".npy":
        return read_image(path)
    try:  # mapped, so that a header which claims a huge size costs nothing
        stored = np.lib.format.open_memmap(path, "r")
    except Exception as error:  # its header is parsed as Python, which fails in many ways
        raise InputError(f"{path} is not a whole NumPy array") from error
    if stored.ndim < 2 or stored.shape[2:] not in ((), (1,)) or stored.dtype.kind not in "fiu":
        raise InputError(f"{path} holds {stored.dtype} of shape {stored.shape}, not a depth image")
    check_image_size(*stored.shape[1::-1])
    kind = np.float32 if stored.dtype.kind == "f" else stored.dtype.newbyteorder("=")
    with np.errstate(all="ignore"):
        return np.array(stored.reshape(stored.shape[:2]), kind)


def quarter_turns_of(path: Path) -> int:
    """Anticlockwise, that would stand a photo upright by its EXIF tag."""
    if path.suffix.lower() not in (".jpg", ".jpeg"):
        return 0
    with suppress(Exception), warnings.catch_warnings():  # a damaged tag is as good as none
        warnings.simplefilter("ignore")
        with Image.open(path, formats=["JPEG"]) as photo:
            return _EXIF_TURNS.get(photo.getexif().get(_EXIF_ORIENTATION, 1), 0)
    return 0


def read_mask(path: str) -> Array | None:
    """1 where keypoints may be found."""
    if not path:
        return None
    mask = single_channel(read_image(Path(path).expanduser()))
    if not mask.any():
        raise InputError(f"the mask {path} is all black, so no keypoint could be found")
    # Half of the brightest value, so that JPEG's ringing around black areas stays masked.
    return (mask > mask.max() / 2).astype(np.uint8)
