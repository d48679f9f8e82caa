"""Bounds on input, far above real use, that turn exhausted memory into a clear error."""

from superpoint_core.errors import InputError

MAX_PIXELS = 2**26
MAX_SIDE = 16384
MAX_KEYPOINTS = 20000
MAX_IMAGE_FILE_BYTES = 2**29
MAX_WEIGHTS_BYTES = 2**28


def check_image_size(width: int, height: int) -> None:
    if width <= 0 or height <= 0:
        raise InputError(f"the image is empty ({width}x{height})")
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        raise InputError(
            f"the image is {width}x{height}; the limit is {MAX_PIXELS:,} pixels "
            f"and {MAX_SIDE} a side"
        )
