"""The kernels behind `poses` and `covariances`. On so few numbers, NumPy's calls cost far more."""

from functools import cache

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.native.arguments import In, Out, Signature
from superpoint_core.native.binding import Kernels, load_kernels
from superpoint_core.native.libraries import library_path

_POSE, _SIX_BY_SIX = (4, 4), (6, 6)
# The shapes of each one's arguments, and then of its result.
_SHAPES: dict[str, tuple[tuple[int, ...], ...]] = {
    "invert_pose": (_POSE, _POSE),
    "vector_to_pose": ((6,), _POSE),
    "pose_to_vector": (_POSE, (6,)),
    "pose_to_quaternion": (_POSE, (4,)),
    "quaternion_to_pose": ((3,), (4,), _POSE),
    "orthonormalise": (_POSE, _POSE),
    "pose_to_adjoint": (_POSE, _SIX_BY_SIX),
    "transform_covariance": (_SIX_BY_SIX, _POSE, _SIX_BY_SIX),
    "invert_covariance": (_SIX_BY_SIX, _SIX_BY_SIX),
    "drop_negative_eigenvalues": (_SIX_BY_SIX, _SIX_BY_SIX),
}


@cache
def _library() -> Kernels:
    signatures = {
        name: Signature(*(In("f8", *each) for each in given), Out("f8", *result), is_brief=True)
        for name, (*given, result) in _SHAPES.items()
    }
    return load_kernels(str(library_path("odometry")), signatures, ())


def computed(kernel: str, *arguments: Array) -> Array:
    result = np.empty(_SHAPES[kernel][-1])
    _library()[kernel](*arguments, result)
    return result
