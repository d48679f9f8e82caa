"""`Features` that a caller may have built by hand, made fit for the kernels or refused."""

from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.descriptors import normalised
from superpoint_core.frontend.features import Features, changed
from superpoint_core.native.calling import call

_ANY = -1
# The type of each field that has a row a point, and the shape of a row.
_ROWS: dict[str, tuple[type, tuple[int, ...]]] = {
    "keypoints": (np.float32, (2,)),
    "scores": (np.float32, ()),
    "descriptors": (np.float32, (_ANY,)),
    "binary_descriptors": (np.uint8, (_ANY,)),
    "octaves": (np.uint8, ()),
    "undistorted_keypoints": (np.float32, (2,)),
    "depth": (np.float32, ()),
}


def checked_features(features: Features, binary: bool) -> Features:
    """With the documented types and shapes. `binary` says which descriptors will be compared."""
    if not isinstance(features, Features):
        raise InputError(f"Features are needed, not {type(features).__name__}")
    fields: dict[str, Any] = {n: _rows(n, getattr(features, n), *kind) for n, kind in _ROWS.items()}
    count, needed = len(fields["keypoints"]), "binary_descriptors" if binary else "descriptors"
    for name, values in fields.items():
        if len(values) != count and (len(values) or name == needed):
            raise InputError(f"`{name}` has {len(values)} rows, but there are {count} keypoints")
    if count and not fields[needed].size:
        raise InputError(f"`{needed}` has no columns, so there is nothing to match")
    if not binary:
        fields["descriptors"] = _of_unit_length(fields["descriptors"])
    fields |= _pictures(features)
    if not isinstance(features.room, int | np.integer) or features.room < 0:
        raise InputError(f"`room` must be a count of points, not {features.room!r}")
    return changed(features, **fields)


def _numbers(name: str, given: Any) -> Array:
    try:
        values = np.asarray(() if given is None else given)
    except ValueError as error:
        raise InputError(f"`{name}` is not an array: {error}") from None
    if values.dtype.kind not in "fiub":
        raise InputError(f"`{name}` must hold numbers, not {values.dtype}")
    return values


def _rows(name: str, given: Any, dtype: type, row: tuple[int, ...]) -> Array:
    is_usual = (
        type(given) is np.ndarray and given.dtype.type is dtype and given.ndim == len(row) + 1
    )
    if is_usual and (row == (_ANY,) or given.shape[1:] == row) and given.flags.c_contiguous:
        return given
    values = _numbers(name, given)
    if values.ndim == len(row) + 2 and values.shape[1] == 1:  # as OpenCV has its points
        values = values[:, 0]
    if values.shape == (0,) and row:
        values = values.reshape(0, max(row[0], 0))
    if values.ndim != len(row) + 1 or (row and row[0] not in (_ANY, values.shape[1])):
        wanted = ", ".join(["N", *("D" if side == _ANY else str(side) for side in row)])
        raise InputError(f"`{name}` has the shape {values.shape}, where ({wanted}) is needed")
    with np.errstate(all="ignore"):
        converted: Array = np.ascontiguousarray(values, dtype)
    if dtype is np.uint8 and converted is not values and (converted != values).any():
        raise InputError(f"`{name}` must hold whole numbers from 0 to 255")
    return converted


def _of_unit_length(descriptors: Array) -> Array:
    if call("are_unit_vectors", descriptors):
        return descriptors
    if not np.isfinite(descriptors).all():
        raise InputError("`descriptors` holds NaN or infinite values")
    return normalised(descriptors)


def _pictures(features: Features) -> dict[str, Any]:
    size, image = features.image_size, _numbers("image", features.image)
    mask = _numbers("mask", features.mask)
    if type(size) is not tuple or [type(side) for side in size] != [int, int]:
        if (sides := _numbers("image_size", size)).shape != (2,) or not np.isfinite(sides).all():
            raise InputError(f"`image_size` must be a width and a height, not {size!r}")
        size = int(sides[0]), int(sides[1])
    if mask.size and image.size and mask.shape != image.shape[:2]:
        raise InputError(f"`mask` has the shape {mask.shape}, but `image` has {image.shape}")
    return {
        "image_size": size,
        "image": image,
        "mask": mask if mask.dtype == np.uint8 else (mask != 0).view(np.uint8),
    }
