"""Work arrays that outlive a frame. Fresh large ones cost more in page faults than in sums."""

import math
import threading

import numpy as np

from superpoint_core.arrays import Array

_MAX_KEPT_BYTES = 2**25
_kept = threading.local()


def scratch(purpose: str, shape: tuple[int, ...], dtype: type = np.float32) -> Array:
    """Uninitialised, and valid until this thread next asks for the same `purpose`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = getattr(_kept, purpose, None)
    if memory is None or len(memory) < size:
        memory = np.empty(size, np.uint8)
        if size <= _MAX_KEPT_BYTES:
            setattr(_kept, purpose, memory)
    return np.ndarray(shape, dtype, memory)
