"""Each network as a plain list of layers.

The torch module and the ONNX graph are both built from this list, so any network runs on any
engine and exporting needs no torch.
"""

from dataclasses import dataclass
from typing import Literal

CELL = 8
DUSTBIN = CELL * CELL
INPUT, LOGITS, DESCRIPTORS = "input", "logits", "descriptor_map"
# Keeps standardisation from blowing a blank frame's sensor noise up to full contrast.
VARIANCE_FLOOR = 0.02**2

Norm = Literal["before_relu", "after_relu", "none"]


@dataclass(frozen=True)
class Conv:
    name: str
    source: str
    channels: int
    kernel: int = 3
    stride: int = 1
    relu: bool = True
    norm: Norm = "before_relu"

    @property
    def padding(self) -> int:
        return (self.kernel - self.stride) // 2


@dataclass(frozen=True)
class MaxPool:
    name: str
    source: str


@dataclass(frozen=True)
class UpsampleAdd:
    """ReLU of `source` plus `coarse` enlarged twice, bilinearly."""

    name: str
    source: str
    coarse: str


@dataclass(frozen=True)
class CellLogits:
    """The 65 logits of each cell, from 4x4 pixel logits at quarter size and a `coarse` dustbin.

    The four quarters of a cell share their weights, so a small network learns positions far sooner.
    """

    name: str
    source: str
    coarse: str


Layer = Conv | MaxPool | UpsampleAdd | CellLogits


@dataclass(frozen=True)
class Architecture:
    name: str
    layers: tuple[Layer, ...]
    size_multiple: int = CELL
    standardise_input: bool = False
    normalise_descriptor_map: bool = True
    norm_epsilon: float = 1e-5

    @property
    def channels(self) -> dict[str, int]:
        """Channel count of every tensor, by name."""
        counts = {INPUT: 1}
        for layer in self.layers:
            counts[layer.name] = layer.channels if isinstance(layer, Conv) else counts[layer.source]
        counts[LOGITS] = DUSTBIN + 1
        return counts

    @property
    def descriptor_size(self) -> int:
        """Zero for a network that only detects."""
        return self.channels.get(DESCRIPTORS, 0)

    @property
    def convolutions(self) -> list[Conv]:
        return [layer for layer in self.layers if isinstance(layer, Conv)]

    def layers_for(self, output: str) -> list[Layer]:
        """The layers that `output` depends on, in running order."""
        needed, kept = {output}, []
        for layer in reversed(self.layers):
            if layer.name in needed:
                kept.append(layer)
                needed.add(layer.source)
                if isinstance(layer, UpsampleAdd | CellLogits):
                    needed.add(layer.coarse)
        return kept[::-1]

    def tensor_shapes(self) -> dict[str, tuple[int, ...]]:
        """Name and shape of every tensor in this network's weights file."""
        shapes: dict[str, tuple[int, ...]] = {}
        channels = self.channels
        for conv in self.convolutions:
            kernel = (conv.channels, channels[conv.source], conv.kernel, conv.kernel)
            shapes[f"{conv.name}.conv.weight"] = kernel
            shapes[f"{conv.name}.conv.bias"] = (conv.channels,)
            if conv.norm != "none":
                for part in ("weight", "bias", "running_mean", "running_var"):
                    shapes[f"{conv.name}.norm.{part}"] = (conv.channels,)
        return shapes


def _vgg(
    name: str,
    widths: tuple[int, int, int, int],
    head: int,
    descriptor_size: int,
    norm: Norm = "before_relu",
    last_norm: Norm = "none",
    norm_epsilon: float = 1e-5,
) -> Architecture:
    layers: list[Layer] = []
    source = INPUT
    for stage, width in enumerate(widths, start=1):
        if stage > 1:
            layers.append(MaxPool(f"pool{stage}", source))
            source = f"pool{stage}"
        for letter in "ab":
            layers.append(Conv(f"conv{stage}{letter}", source, width, norm=norm))
            source = f"conv{stage}{letter}"
    heads = [("detector", LOGITS, DUSTBIN + 1), ("descriptor", DESCRIPTORS, descriptor_size)]
    for hidden, output, channels in heads:
        if channels:
            layers.append(Conv(hidden, source, head, norm=norm))
            layers.append(Conv(output, hidden, channels, 1, relu=False, norm=last_norm))
    return Architecture(name, tuple(layers), norm_epsilon=norm_epsilon)


def _own(name: str, layers: tuple[Layer, ...], size_multiple: int) -> Architecture:
    return Architecture(
        name, layers, size_multiple, standardise_input=True, normalise_descriptor_map=False
    )


def _detector_head(source: str, channels: int) -> tuple[Layer, ...]:
    return (
        Conv("detector", source, channels),
        Conv("pixels", "detector", 16, 1, relu=False, norm="none"),
        Conv("dustbin", "eighth_b", 1, 1, relu=False, norm="none"),
        CellLogits(LOGITS, "pixels", "dustbin"),
    )


def _descriptor_head(channels: int) -> tuple[Layer, ...]:
    return (
        Conv("context", "context_c", channels, 1, relu=False),
        Conv("detail", "eighth_b", channels, 1, relu=False),
        UpsampleAdd("descriptor", "detail", "context"),
        Conv(DESCRIPTORS, "descriptor", 64, 1, relu=False),
    )


# Even kernels on the strided layers keep cell centres at 8i + 3.5, as max-pooling does.
_SMALL = _own(
    "small",
    (
        Conv("stem", INPUT, 32, 8, 4),
        Conv("quarter", "stem", 32),
        Conv("eighth_a", "quarter", 48, 4, 2),
        Conv("eighth_b", "eighth_a", 48),
        *_detector_head("quarter", 32),
        Conv("context_a", "eighth_b", 64, 4, 2),
        Conv("context_b", "context_a", 96),
        Conv("context_c", "context_b", 96),
        *_descriptor_head(96),
    ),
    size_multiple=16,
)

# `small` made wider, with one more scale of context. Its layers keep their names, to grow from it.
_BASE = _own(
    "base",
    (
        Conv("stem", INPUT, 64, 8, 4),
        Conv("quarter", "stem", 64),
        Conv("eighth_a", "quarter", 96, 4, 2),
        Conv("eighth_b", "eighth_a", 96),
        *_detector_head("quarter", 48),
        Conv("context_a", "eighth_b", 128, 4, 2),
        Conv("context_b", "context_a", 128),
        Conv("wide_a", "context_b", 128, 4, 2),
        Conv("wide_b", "wide_a", 128),
        Conv("wide", "wide_b", 128, 1, relu=False),
        UpsampleAdd("widened", "context_b", "wide"),
        Conv("context_c", "widened", 160),
        *_descriptor_head(160),
    ),
    size_multiple=32,
)

_TINY = _own(
    "tiny",
    (
        Conv("stem", INPUT, 32, 8, 4),
        Conv("eighth_a", "stem", 32, 2, 2),
        Conv("eighth_b", "eighth_a", 32),
        *_detector_head("stem", 24),
        Conv("context_a", "eighth_b", 64, 2, 2),
        Conv("context_b", "context_a", 64),
        Conv("context_c", "context_b", 64),
        *_descriptor_head(96),
    ),
    size_multiple=16,
)

_PAPER_WIDTHS = (64, 64, 128, 128)
ARCHITECTURES = {
    architecture.name: architecture
    for architecture in (
        _TINY,
        _SMALL,
        _BASE,
        _vgg("superpoint", _PAPER_WIDTHS, 256, 256, last_norm="before_relu"),
        # Trains at a third of the cost, and then grows into `superpoint`.
        _vgg("superpoint_narrow", (16, 32, 64, 128), 256, 256, last_norm="before_relu"),
        _vgg("magicpoint_l", _PAPER_WIDTHS, 128, 0),
        _vgg("magicpoint_s", (9, 16, 32, 32), 32, 0),
        # The paper's network as two families of public checkpoints lay it out.
        _vgg("superpoint_no_norm", _PAPER_WIDTHS, 256, 256, "none"),
        _vgg("superpoint_late_norm", _PAPER_WIDTHS, 256, 256, "after_relu", "after_relu", 1e-3),
    )
}
