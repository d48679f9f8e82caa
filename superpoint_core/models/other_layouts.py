"""Writes the paper's network in the layouts that other people's code loads."""

import io
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from safetensors.numpy import save

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import write_atomically
from superpoint_core.models.public_checkpoints import convolution_names
from superpoint_core.models.weights import Weights

_FOLDABLE = ("superpoint", "superpoint_no_norm")
# The class's defaults are the paper's network, so these name it and no more.
_HUGGING_FACE_FILES = {
    "config.json": {
        "model_type": "superpoint",
        "architectures": ["SuperPointForKeypointDetection"],
    },
    "preprocessor_config.json": {
        "image_processor_type": "SuperPointImageProcessor",
        "do_grayscale": True,  # or the network is given the red channel
    },
}


def _folded_state(weights: Weights, layout: str) -> dict[str, Array]:
    """Kernels and biases under the layout's names, with each batch norm folded into them."""
    architecture, state = weights.architecture, dict[str, Array]()
    if architecture.name not in _FOLDABLE:
        raise InputError(
            f"the {layout} layout holds the network {' or '.join(_FOLDABLE)}, and {weights.id} "
            "is neither: give --weights paper"
        )
    for layer, name in zip(architecture.convolutions, convolution_names(layout), strict=True):
        kernel, bias = (weights.tensors[f"{layer.name}.conv.{p}"] for p in ("weight", "bias"))
        if layer.norm != "none":
            gain, offset = weights.norm_as_affine(layer)
            kernel, bias = kernel * gain[:, None, None, None], bias * gain + offset
        state |= {f"{name}.weight": kernel, f"{name}.bias": bias}
    return {name: np.ascontiguousarray(value, np.float32) for name, value in state.items()}


def _write_hugging_face(weights: Weights, folder: Path) -> None:
    state = _folded_state(weights, "Hugging Face")
    write_atomically(folder / "model.safetensors", save(state, {"format": "pt"}))
    for name, content in _HUGGING_FACE_FILES.items():
        write_atomically(folder / name, json.dumps(content, indent=2) + "\n")


def _torch_state(weights: Weights) -> dict[str, Any]:
    state = _folded_state(weights, "Magic Leap")
    try:
        import torch
    except ImportError as error:
        raise InputError(f"this layout is written by torch ({error}): pip install torch") from error
    return {name: torch.tensor(value) for name, value in state.items()}


def _write_magic_leap(weights: Weights, path: Path) -> None:
    state, buffer = _torch_state(weights), io.BytesIO()
    import torch

    # The format of superpoint_v1.pth, which torch before 1.6 reads too.
    torch.save(state, buffer, _use_new_zipfile_serialization=False)
    write_atomically(path, buffer.getvalue())


def _write_rtabmap(weights: Weights, path: Path) -> None:
    state, buffer = _torch_state(weights), io.BytesIO()
    import torch

    from superpoint_core.models.plain_network import PlainNetwork

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*deprecated")  # RTAB-Map reads only TorchScript
        traced = torch.jit.trace(PlainNetwork(state), torch.zeros(1, 1, 32, 32))  # type: ignore[no-untyped-call]
        torch.jit.save(traced, buffer)
    write_atomically(path, buffer.getvalue())


WRITERS: dict[str, Callable[[Weights, Path], None]] = {
    "magicleap": _write_magic_leap,
    "huggingface": _write_hugging_face,
    "rtabmap": _write_rtabmap,
}
