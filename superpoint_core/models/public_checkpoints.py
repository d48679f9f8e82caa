"""The four public SuperPoint checkpoint layouts, recognised by their keys."""

from pathlib import Path

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.weights import Weights, checked_tensors

_HEADS = ("Pa", "Pb", "Da", "Db")
_ENCODER = [(stage, half) for stage in range(4) for half in range(2)]
_RPAUTRAT = [f"backbone.{stage}.{half}" for stage, half in _ENCODER] + [
    f"{head}.{half}" for head in ("detector", "descriptor") for half in range(2)
]
_YYJAU_BLOCKS = ["inc.conv.conv", *(f"down{stage}.mpconv.1.conv" for stage in (1, 2, 3))]

# Our network, then the prefixes of each convolution and of its batch norm, in our layers' order.
_LAYOUTS: dict[str, tuple[str, list[str], list[str]]] = {
    "Magic Leap": (
        "superpoint_no_norm",
        [f"conv{stage + 1}{'ab'[half]}" for stage, half in _ENCODER] + [f"conv{h}" for h in _HEADS],
        [],
    ),
    "rpautrat": (
        "superpoint_late_norm",
        [f"{layer}.conv" for layer in _RPAUTRAT],
        [f"{layer}.bn" for layer in _RPAUTRAT],
    ),
    "eric-yyjau": (
        "superpoint",
        [f"{_YYJAU_BLOCKS[s]}.{3 * half}" for s, half in _ENCODER] + [f"conv{h}" for h in _HEADS],
        [f"{_YYJAU_BLOCKS[s]}.{3 * half + 1}" for s, half in _ENCODER] + [f"bn{h}" for h in _HEADS],
    ),
    "Hugging Face": (
        "superpoint_no_norm",
        [f"encoder.conv_blocks.{stage}.conv_{'ab'[half]}" for stage, half in _ENCODER]
        + [f"keypoint_decoder.conv_score_{half}" for half in "ab"]
        + [f"descriptor_decoder.conv_descriptor_{half}" for half in "ab"],
        [],
    ),
}


def convolution_names(layout: str) -> list[str]:
    """In our layers' order."""
    return _LAYOUTS[layout][1]


def import_checkpoint(path: Path, tensors: dict[str, Array]) -> Weights:
    tensors = {
        name.removeprefix("module."): value
        for name, value in tensors.items()
        if not name.endswith("num_batches_tracked")
    }
    for layout, (network, convolutions, norms) in _LAYOUTS.items():
        if f"{convolutions[0]}.weight" not in tensors:
            continue
        architecture = ARCHITECTURES[network]
        order = [layer.name for layer in architecture.convolutions]
        theirs = {}
        for name in architecture.tensor_shapes():
            layer, kind, part = name.split(".")
            theirs[name] = (
                f"{(convolutions if kind == 'conv' else norms)[order.index(layer)]}.{part}"
            )
        # Extra keys matter too: ignoring a batch norm would load and give nonsense.
        if odd := sorted(set(theirs.values()) ^ set(tensors)):
            raise InputError(
                f"{path} resembles the {layout} layout, but these keys are missing or extra: "
                + ", ".join(odd[:6])
            )
        renamed = {name: tensors[key] for name, key in theirs.items()}
        return Weights(architecture, checked_tensors(path, architecture, renamed))
    raise InputError(
        f"{path} is in none of the known layouts ({', '.join(_LAYOUTS)}); "
        f"its first keys are {', '.join(list(tensors)[:4]) or 'none'}"
    )
