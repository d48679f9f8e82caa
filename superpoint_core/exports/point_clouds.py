"""Points as a PLY file, which MeshLab, CloudCompare, Open3D and PCL read."""

from pathlib import Path

import numpy as np

from superpoint_core.arrays import Array

FORMAT_VERSION = 1


def as_ply(points: Array) -> bytes:
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment superpoint map points, version {FORMAT_VERSION}",
        f"element vertex {len(points)}",
        *(f"property float {axis}" for axis in "xyz"),
        "end_header\n",
    ]
    return "\n".join(header).encode() + points.astype("<f4").tobytes()


def read_ply(path: Path) -> Array:
    """Only what `as_ply` has written."""
    return np.frombuffer(path.read_bytes().partition(b"end_header\n")[2], "<f4").reshape(-1, 3)
