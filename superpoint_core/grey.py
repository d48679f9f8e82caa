"""Any pixel array to the 8-bit grey image that the front-end works on."""

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.limits import check_image_size

_TAIL = 0.001  # share of pixels at each end, such as hot ones, that may not set the range
_MIN_SPAN = 32
_ADAPTATION_RATE = 0.1


def single_channel(image: Array) -> Array:
    """(H, W) from grey, BGR or BGRA, checked. Floats in 0..1 or 0..255 become uint8."""
    if not isinstance(image, np.ndarray):
        raise InputError(f"the image must be a NumPy array, not {type(image).__name__}")
    if image.ndim not in (2, 3) or (image.ndim == 3 and image.shape[2] not in (1, 3, 4)):
        raise InputError(f"the image has shape {image.shape}; expected (H, W) or (H, W, 1|3|4)")
    check_image_size(image.shape[1], image.shape[0])
    if image.dtype.kind not in "fiub":
        raise InputError(f"the image has type {image.dtype}; expected integers or floats")
    if image.dtype != np.uint8 and image.dtype != np.uint16:
        image = _as_unsigned(image)
    if image.ndim == 3 and image.shape[2] > 1:
        code = cv2.COLOR_BGR2GRAY if image.shape[2] == 3 else cv2.COLOR_BGRA2GRAY
        return cv2.cvtColor(np.ascontiguousarray(image), code)
    return np.ascontiguousarray(image.reshape(image.shape[:2]))


def _as_unsigned(image: Array) -> Array:
    if not np.isfinite(image).all():
        raise InputError("the image holds NaN or infinite values")
    low, high = float(image.min()), float(image.max())
    # Resampling overshoots a little, which must not change how a float image is read.
    if image.dtype.kind in "fb" and low > -0.5 and high < 1.5:
        return np.rint(image.clip(0, 1) * 255.0).astype(np.uint8)
    if low >= 0 and high <= 255:
        return np.rint(image).astype(np.uint8)
    if image.dtype.kind in "iu" and low >= 0 and high <= 65535:
        return image.astype(np.uint16)
    return np.rint((image - low) * (65535 / max(high - low, 1e-9))).astype(np.uint16)


class GreyConverter:
    """Maps a stream's 16-bit frames to 8 bits through a range that moves slowly, not per frame."""

    def __init__(self, bit_depth: int = 0) -> None:
        self._bit_depth = bit_depth
        self._range: Array | None = None

    def __call__(self, image: Array) -> Array:
        image = single_channel(image)
        if image.dtype == np.uint8:
            return image
        low, high = (0, 2**self._bit_depth - 1) if self._bit_depth else self._follow(image)
        scaled = (image.astype(np.float32) - np.float32(low)) * np.float32(255 / (high - low))
        return np.rint(scaled).clip(0, 255).astype(np.uint8)

    def _follow(self, image: Array) -> Array:
        seen = _used_range(image)
        if self._range is not None:
            span = self._range[1] - self._range[0]
            # A jump as large as the range itself would otherwise leave many frames blank.
            if np.abs(seen - self._range).max() < span:
                seen = self._range + _ADAPTATION_RATE * (seen - self._range)
        self._range = seen
        return seen


def _used_range(image: Array) -> Array:
    sample = image[::2, ::2]
    low, high = np.quantile(sample, [_TAIL, 1 - _TAIL])
    margin = max((high - low) / 2, _MIN_SPAN)
    kept = image[(image >= low - margin) & (image <= high + margin)]
    low, high = float(kept.min()), float(kept.max())
    # A picture that fills a good part of some bit depth keeps that depth's own scale, so it
    # gives the same grey levels as its 8-bit version. Only narrow bands are stretched.
    full = 2 ** next(bits for bits in (8, 10, 12, 14, 16) if high < 2**bits)
    if high - low > full / 8:
        shifted_bytes = not (sample & (full // 256 - 1)).any()
        return np.array([0.0, full - full // 256 if shifted_bytes else full - 1])
    return np.array([low, max(high, low + _MIN_SPAN)])


def to_grey(image: Array) -> Array:
    """For an image that stands alone."""
    return GreyConverter()(image)
