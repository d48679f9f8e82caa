"""The weights file: safetensors holding the network, its binary projection and INT8 ranges."""

import hashlib
import json
import re
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from safetensors.numpy import save

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import write_atomically
from superpoint_core.models.architectures import ARCHITECTURES, Architecture, Conv

FORMAT_VERSION = 2
METADATA_KEY = "superpoint_weights"
BINARY_BITS = 256
PATCH_SIDE = 8
_PROJECTION = "binary_projection"
_SPACE_DIGITS = 6
_SHIPPED_SPACE = "838f1d"


@lru_cache
def space_of(weights_id: str) -> str:
    """Names the descriptor space: features from different ones must not be matched."""
    found = re.fullmatch(r"\w+-([0-9a-f]{12})", weights_id)
    return found[1][:_SPACE_DIGITS] if found else weights_id


def lengthened_space(space: str, size: int) -> str:
    """Of the descriptors in `space`, embedded in `size` values as distilling embeds them."""
    return hashlib.sha256(f"{space} {size}".encode()).hexdigest()[:_SPACE_DIGITS]


def binary_space(space: str) -> str:
    """The space whose vocabulary and codebook serve this one: `paper` has `base`'s bits."""
    return _SHIPPED_SPACE if space == lengthened_space(_SHIPPED_SPACE, 256) else space


@dataclass(frozen=True)
class Weights:
    architecture: Architecture
    tensors: dict[str, Array]
    # Largest value that INT8 must represent, for each tensor that feeds a convolution.
    activation_ranges: dict[str, float] = field(default_factory=dict)
    stored_projection: Array | None = None
    space: str = ""  # another model's, if its descriptors were taught to match that one's

    @property
    def descriptor_size(self) -> int:
        """A network with no descriptor head describes a point by the patch around it."""
        return self.architecture.descriptor_size or PATCH_SIDE**2

    @cached_property
    def projection(self) -> Array:
        """(D, 256): the signs of `descriptor @ projection` are the binary descriptor."""
        if self.stored_projection is not None:
            return self.stored_projection
        return _orthogonal_projection(self.descriptor_size)

    @cached_property
    def id(self) -> str:
        """A checksum, whose first digits name the descriptor space."""
        digest = hashlib.sha256()
        for name in sorted(self.tensors):
            digest.update(self.tensors[name].tobytes())
        # The default planes stay out: their last bits differ between machines.
        if not _is_orthogonal(self.projection):
            digest.update(self.projection.tobytes())
        return f"{self.architecture.name}-{(self.space + digest.hexdigest())[:12]}"

    def norm_as_affine(self, layer: Conv) -> tuple[Array, Array]:
        """The gain and offset of each channel of a layer's batch norm."""
        weight, bias, mean, variance = (
            self.tensors[f"{layer.name}.norm.{part}"]
            for part in ("weight", "bias", "running_mean", "running_var")
        )
        gain = weight / np.sqrt(variance + self.architecture.norm_epsilon)
        return gain, bias - mean * gain

    def with_float16_kernels(self) -> "Weights":
        """Rounded, so that `save` needs half the room."""
        kernels = {name: value for name, value in self.tensors.items() if value.ndim == 4}
        rounded = {name: k.astype(np.float16).astype(np.float32) for name, k in kernels.items()}
        return replace(self, tensors=self.tensors | rounded)

    def save(self, path: Path) -> None:
        header = {
            "version": FORMAT_VERSION if self.space else 1,  # so that older releases read it too
            "architecture": self.architecture.name,
            "id": self.id,
            "activation_ranges": self.activation_ranges,
        } | ({"space": self.space} if self.space else {})
        tensors = {name: _shortest(value) for name, value in self.tensors.items()}
        tensors[_PROJECTION] = self.projection
        contiguous = {name: np.ascontiguousarray(value) for name, value in tensors.items()}
        write_atomically(path, save(contiguous, {METADATA_KEY: json.dumps(header)}))

    @classmethod
    def from_stored(cls, path: Path, header_json: str, tensors: dict[str, Array]) -> "Weights":
        try:
            header = json.loads(header_json)
            if header["version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has weights format {header['version']}; this release reads up to "
                    f"{FORMAT_VERSION}, so upgrade superpoint_ros"
                )
            architecture = ARCHITECTURES[header["architecture"]]
            checked = checked_tensors(path, architecture, tensors)
            weights = cls(
                architecture,
                checked,
                header["activation_ranges"],
                tensors[_PROJECTION],
                header.get("space", ""),
            )
            shaped = weights.projection.shape == (weights.descriptor_size, BINARY_BITS)
            intact = shaped and weights.id == header["id"]
        except (json.JSONDecodeError, KeyError, TypeError) as error:
            raise InputError(f"{path} has a damaged header ({error!r})") from error
        if not intact:
            raise InputError(f"{path} is damaged: its tensors do not match their checksum")
        return weights


def checked_tensors(
    path: Path, architecture: Architecture, tensors: dict[str, Array]
) -> dict[str, Array]:
    """The architecture's tensors as float32, each present, of its shape and finite."""
    checked = {}
    for name, shape in architecture.tensor_shapes().items():
        if name not in tensors:
            raise InputError(f"{path} lacks the tensor {name} of network {architecture.name}")
        if tensors[name].shape != shape:
            raise InputError(f"{path}: {name} has shape {tensors[name].shape}, expected {shape}")
        if not np.isfinite(tensors[name]).all():
            raise InputError(f"{path}: {name} holds NaN or infinite values")
        checked[name] = np.ascontiguousarray(tensors[name], np.float32)
    return checked


def _shortest(tensor: Array) -> Array:
    """In float16, if that loses nothing."""
    with np.errstate(over="ignore"):
        half = tensor.astype(np.float16)
    return half if np.array_equal(half, tensor) else tensor


def _orthogonal_projection(size: int) -> Array:
    # RandomState's stream is frozen, so an imported checkpoint always gets the same bits.
    random = np.random.RandomState(0)
    blocks = []
    for _ in range(BINARY_BITS // size):
        q, r = np.linalg.qr(random.standard_normal((size, size)))
        blocks.append(q * np.sign(np.diag(r)))
    return np.hstack(blocks).astype(np.float32)


def _is_orthogonal(projection: Array) -> bool:
    size = len(projection)
    return np.allclose(projection @ projection.T * size / BINARY_BITS, np.eye(size), atol=1e-4)
