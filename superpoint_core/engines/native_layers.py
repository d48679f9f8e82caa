"""Layers in the integers, and in the layout, that network.cpp works on.

Weights are as fine as they can be with no input able to overflow a sum.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.native.calling import call

TOP = 4095  # of an activation, as in the kernel
_LARGEST_SUM, _LARGEST_SHORT = 2**31 - 1, 2**15 - 1
# Winograd's matrices for three taps and for two, doubled to make them whole.
_SPREAD = {3: [[2, 0, 0], [1, 1, 1], [1, -1, 1], [0, 0, 2]], 2: [[2, 0], [1, 1], [1, -1], [0, 2]]}
_ALIGNMENT = 64


class Kind(IntEnum):
    DIRECT = 0
    TO_FLOATS = 1
    THREE_BY_THREE = 2
    FOUR_BY_FOUR = 3
    UPSAMPLE_ADD = 4
    MAX_POOL = 5


class NativeLayer(NamedTuple):
    weights: Array | None
    scales: Array
    biases: Array | None
    kind: Kind
    side: int = 1
    step: int = 1


def stored_channels(channels: int) -> int:
    """Whole vectors; the further ones hold zeros."""
    return channels + -channels % call("vector_lanes")


def image_channels(side: int) -> int:
    """The kernels multiply pairs, so under an odd kernel the image gets a channel of zeros."""
    return 1 + side % 2


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> Array:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = np.zeros(size + _ALIGNMENT, np.uint8)
    return room[-room.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def native_convolution(kernel: Array, bias: Array, step: int, relu: bool, top: int) -> NativeLayer:
    """From stored integers of at most `top` to stored ones, or without `relu` to floats."""
    outputs, inputs, side, _ = kernel.shape
    more = (0, stored_channels(outputs) - outputs)
    more_inputs = (0, (stored_channels(inputs) if inputs > 1 else image_channels(side)) - inputs)
    kernel = np.pad(kernel.astype(np.float64), (more, more_inputs, (0, 0), (0, 0)))
    tiled = {(3, 1): Kind.THREE_BY_THREE, (4, 2): Kind.FOUR_BY_FOUR}.get((side, step))
    kind = (tiled or Kind.DIRECT) if relu else Kind.TO_FLOATS
    # Tiles make a sum four times as large, and a weight up to nine times.
    gain, growth = (4, 9) if kind == tiled else (1, 1)
    sizes = np.abs(kernel).reshape(len(kernel), -1)
    room = _LARGEST_SUM / (gain * top) - sizes.shape[1] / 2  # rounding adds up to a half each
    units = np.maximum(sizes.sum(axis=1) / room, sizes.max(axis=1) / (_LARGEST_SHORT // growth))
    integers = np.rint(kernel.transpose(2, 3, 1, 0) / units.clip(1e-30))
    if kind == tiled:
        taps, spread = side // step, np.array(_SPREAD[side // step])
        blocks = integers.reshape(taps, step, taps, step, -1).transpose(0, 2, 1, 3, 4)
        integers = np.kron(spread, spread) @ blocks.reshape(taps * taps, -1)
    scales, biases = (each.astype(np.float32) for each in (units / gain, np.pad(bias, more)))
    return NativeLayer(_in_panels(integers, len(kernel)), scales, biases, kind, side, step)


def _in_panels(integers: Array, outputs: int) -> Array:
    """Two vectors of outputs at a time, with each pair of inputs side by side."""
    pairs, width = integers.reshape(-1, 2, outputs).transpose(0, 2, 1), 2 * call("vector_lanes")
    packed = aligned_zeros((integers.size,), np.int16)
    packed[:] = np.concatenate(
        [pairs[:, at : at + width].ravel() for at in range(0, outputs, width)]
    )
    return packed
