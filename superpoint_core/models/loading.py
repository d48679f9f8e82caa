"""Opening a weights file: ours, or a public SuperPoint checkpoint."""

import json
import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, deserialize

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import read_bytes
from superpoint_core.limits import MAX_WEIGHTS_BYTES
from superpoint_core.models.public_checkpoints import import_checkpoint
from superpoint_core.models.weights import METADATA_KEY, Weights

SHIPPED_WEIGHTS = Path(__file__).with_name("small.safetensors")
MODEL_NAMES = ("tiny", "small", "base", "paper")
_DEFAULT_NAMES = ("", "shipped")
_FLOAT_TYPES = {"F16": "<f2", "F32": "<f4", "F64": "<f8"}
_TORCH_SIGNATURES = (b"PK\x03\x04", b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


def load_weights(source: str | Path = "") -> Weights:
    """A file, or a model in the package by its name or id. An empty `source` is `small`."""
    path = _path_of(str(source))
    data = read_bytes(path, MAX_WEIGHTS_BYTES)
    if data[8:9] == b"{":
        return _from_safetensors(path, data)
    if data.startswith(_TORCH_SIGNATURES):
        return import_checkpoint(path, _torch_tensors(path))
    raise InputError(f"{path} is not a weights file: expected safetensors or a torch checkpoint")


def _path_of(source: str) -> Path:
    if source in _DEFAULT_NAMES:
        return SHIPPED_WEIGHTS
    path = Path(source).expanduser()
    if path.is_file() or not re.fullmatch(r"\w+(-[0-9a-f]{12})?", source):
        return path
    if (named := SHIPPED_WEIGHTS.with_stem(source)).exists():
        return named
    ids = shipped_ids()
    if source not in ids:
        known = ", ".join([*MODEL_NAMES, *ids])
        raise InputError(f"{source} is neither a weights file nor one of {known}")
    return ids[source]


def shipped_ids() -> dict[str, Path]:
    """Today's models, and those of earlier releases."""
    files = sorted(SHIPPED_WEIGHTS.parent.glob("*.safetensors"))
    return {load_weights(file).id: file for file in files}


def _from_safetensors(path: Path, data: bytes) -> Weights:
    try:
        entries = deserialize(data)
    except SafetensorError as error:
        raise InputError(f"{path} is truncated or damaged ({error})") from error
    tensors = {
        name: np.frombuffer(entry["data"], _FLOAT_TYPES[entry["dtype"]]).reshape(entry["shape"])
        for name, entry in entries
        if entry["dtype"] in _FLOAT_TYPES
    }
    header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
    if ours := (header.get("__metadata__") or {}).get(METADATA_KEY):
        return Weights.from_stored(path, ours, tensors)
    return import_checkpoint(path, tensors)


def _torch_tensors(path: Path) -> dict[str, Array]:
    try:
        import torch
    except ImportError as error:
        raise InputError(
            f"{path} is a torch checkpoint and torch is not installed. Where it is, run "
            f"`superpoint export --weights {path} --out NAME.safetensors` once"
        ) from error
    try:
        state: Any = torch.load(path, "cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path} is damaged or holds pickled code, which is never run; save only its state dict"
        ) from error
    except Exception as error:  # torch raises many types for a damaged file
        raise InputError(f"{path} is truncated or damaged ({error})") from error
    if isinstance(state, dict):
        state = state.get("model_state_dict", state)
    if not isinstance(state, dict):
        raise InputError(f"{path} holds a {type(state).__name__}, not a state dict")
    return {
        str(name): value.detach().float().numpy()
        for name, value in state.items()
        if isinstance(value, torch.Tensor)
    }
