"""Writes a mask as the picture that the setting `mask` reads."""

from pathlib import Path

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import write_atomically


def write_mask(path: Path, mask: Array) -> Path:
    """As a PNG that is black where `mask` is zero. Returns the file's whole path."""
    picture = cv2.imencode(".png", np.where(mask > 0, 255, 0).astype(np.uint8))[1]
    try:
        path = path.expanduser().absolute()
        write_atomically(path, picture.tobytes())
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot write the mask to {path}: {error}") from error
    return path
