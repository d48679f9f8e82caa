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


def parse_size(text: str) -> tuple[int, int]:
    width, _, height = text.partition("x")
    if not all(side.isdecimal() and 0 < int(side) <= MAX_SIDE for side in (width, height)):
        raise InputError(f"{text!r} is not a size such as 640x480, at most {MAX_SIDE} a side")
    return int(width), int(height)
