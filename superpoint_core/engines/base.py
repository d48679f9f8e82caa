"""What every engine takes and gives."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from superpoint_core.arrays import Array

KEPT_SHAPES = 8  # enough for a pyramid's levels


class TrimmedNetwork(Protocol):
    """A network without the layers that kernels do better; `trimmed_graph` says which."""

    last_layer: tuple[Array, Array]

    def __call__(self, images: Sequence[Array]) -> tuple[Array, ...]:
        """Grey bytes to the trimmed graph's outputs, which are valid until the next call."""

    def expect_any_size(self) -> None:
        """As an engine's."""


class Engine(Protocol):
    description: str

    @property
    def trimmed(self) -> TrimmedNetwork | None:
        """The faster way to keypoints, where the engine has one for these weights."""

    def __call__(self, images: Array) -> tuple[Array, Array | None]:
        """`network_input`'s (B, H, W) to heatmaps (B, H, W) and descriptors (B, H/8, W/8, D).

        The results may be the engine's own buffers, valid until its next call.
        """

    def expect_any_size(self) -> None:
        """Prepare, so that the first image of a new size does not stall."""

    def close(self) -> None:
        """Free what the engine holds."""


def padded_side(side: int, multiple: int) -> int:
    return -(-side // multiple) * multiple


def network_input(images: Sequence[Array], multiple: int) -> Array:
    """Grey images of one size as a float32 batch in 0..1, padded below and to the right."""
    height, width = images[0].shape
    shape = (len(images), padded_side(height, multiple), padded_side(width, multiple))
    batch = np.empty(shape, np.float32)
    for slot, image in zip(batch, images, strict=True):
        scale = np.float32(1 / 255 if image.dtype == np.uint8 else 1)
        np.multiply(image, scale, out=slot[:height, :width], dtype=np.float32)
    # Repeating the last row and column adds no edge for the detector to fire on.
    batch[:, height:, :width] = batch[:, height - 1 : height, :width]
    batch[:, :, width:] = batch[:, :, width - 1 : width]
    return batch
