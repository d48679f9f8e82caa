"""Aligns the two patches of each stereo match along their rectified row, to below a pixel."""

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.blas import single_threaded_blas
from superpoint_core.geometry.rectification import RectifiedView
from superpoint_core.scratch import scratch

MAX_REFINEMENT = 2.0
_MIN_CORRELATION = 0.85
_STEPS, _SETTLED = 3, 0.25
_RADIUS = 4
_SIDE = 2 * _RADIUS + 1
_SMOOTH = cv2.getGaussianKernel(3, 0.6).astype(np.float32)
_DY, _DX = np.indices((_SIDE, _SIDE), np.float32).reshape(2, -1) - _RADIUS
# Without the slant terms, a floor's disparity is that of its patch's strongest edge.
_BASIS = np.stack([np.ones_like(_DX), _DX / _RADIUS, _DY / _RADIUS])
_BASIS_PRODUCTS = (_BASIS[:, None] * _BASIS).reshape(9, -1)
_DAMPING = np.array([1e-3, 0.05, 0.05], np.float32)
_UNWARPED = np.array([0, _RADIUS, 0], np.float32)
_HALF_PIXEL = np.array([0.5, 0, 0], np.float32)


class Patches:
    """Over one patch the rectification is affine, so the image itself is never resampled."""

    def __init__(self, image: Array, view: RectifiedView, centres: Array, purpose: str) -> None:
        self._image = scratch(purpose, image.shape)
        cv2.sepFilter2D(image, cv2.CV_32F, _SMOOTH, _SMOOTH, self._image)
        origin = view.to_raw(centres)
        across, down = (view.to_raw(centres + step) - origin for step in np.eye(2))
        self._across = across.T[:, :, None].astype(np.float32)
        self._placement = np.stack([origin.T, 0 * origin.T, down.T * _RADIUS], 2).astype(np.float32)

    def __len__(self) -> int:
        return self._placement.shape[1]

    def at(self, warp: Array) -> Array:
        """Zero-mean patches under a shift and two slants along the row; valid until next call."""
        positions = scratch("patch_positions", (2, len(self), _SIDE**2))
        x, y = np.matmul(self._placement + self._across * (warp + _UNWARPED), _BASIS, out=positions)
        values = scratch("patches", x.shape)
        cv2.remap(self._image, x, y, cv2.INTER_LINEAR, values, cv2.BORDER_REPLICATE)
        values -= (values @ _BASIS[0] / _SIDE**2)[:, None]
        return values


def refine(left: Patches, right: Patches) -> tuple[Array, Array]:
    """Gauss-Newton on each right patch: its shift along the row, and whether that held."""
    with single_threaded_blas():
        warp = np.zeros((len(left), 3), np.float32)
        gradient = left.at(_HALF_PIXEL).copy()
        gradient -= left.at(-_HALF_PIXEL)
        template = left.at(warp).copy()
        gain = 1 / _lengths(template)
        template *= gain
        gradient *= gain
        hessian = (np.square(gradient) @ _BASIS_PRODUCTS.T).reshape(-1, 3, 3)
        damping = _DAMPING * (hessian[:, 0, :1] + 1e-6)
        inverse = _inverses(hessian + damping[:, None] * np.eye(3, dtype=np.float32))
        wanted = (gradient * template) @ _BASIS.T
        for _ in range(_STEPS):
            seen = right.at(warp)
            lengths = _lengths(seen)
            correlation = np.einsum("np,np->n", seen, template) / lengths[:, 0]
            seen *= gradient
            pull = wanted - seen @ _BASIS.T / lengths - damping * warp
            step = np.einsum("nij,nj->ni", inverse, pull).clip(-1, 1)
            warp += step
    held = (correlation > _MIN_CORRELATION) & (np.abs(step[:, 0]) < _SETTLED)
    return warp[:, 0], held & (np.abs(warp[:, 0]) < MAX_REFINEMENT)


def _lengths(patches: Array) -> Array:
    return np.sqrt(np.einsum("np,np->n", patches, patches) + np.float32(1e-12))[:, None]


def _inverses(matrices: Array) -> Array:
    """Of symmetric 3x3 matrices, by cofactors: LAPACK takes far longer over so many small ones."""
    cofactors = np.cross(matrices[:, [1, 2, 0]], matrices[:, [2, 0, 1]])
    determinants = np.einsum("ni,ni->n", cofactors[:, 0], matrices[:, 0])
    return cofactors / determinants[:, None, None]
