"""Weights to an ONNX graph in FP32, FP16 or INT8, without torch.

Input `image` (B, 1, H, W) in 0..1; outputs `heatmap` (B, H, W) and `descriptors` (B, H/8, W/8, D).
Inputs, outputs, softmax and normalisation are FP32 in every precision.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from onnx import ModelProto, NodeProto, TensorProto, helper, numpy_helper

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.models.architectures import (
    CELL,
    DESCRIPTORS,
    DUSTBIN,
    INPUT,
    LOGITS,
    VARIANCE_FLOOR,
    CellLogits,
    Conv,
    MaxPool,
    UpsampleAdd,
)
from superpoint_core.models.weights import Weights

Precision = Literal["fp32", "fp16", "int8"]
# "signed" is the symmetric form that TensorRT requires. "cpu" has unsigned activations and 7-bit
# weights, because x86 without VNNI sums pairs of products in 16 bits and 8-bit weights saturate.
Int8Form = Literal["signed", "cpu"]
Shape = tuple[int | str, int | str, int | str]
GRAPH_VERSION = 1
SOFTMAX_PART = "softmax_part"  # in the names of nodes that must stay FP32, whatever their kind
_OPSET, _IR_VERSION = 17, 8
_TWICE = np.array([1, 1, 2, 2], np.float32)
_LOGIT_LIMITS = (np.array(-80, np.float32), np.array(80, np.float32))  # exp stays finite


def build_graph(
    weights: Weights,
    precision: Precision,
    shape: Shape = ("batch", "height", "width"),
    int8_form: Int8Form = "signed",
    expose: tuple[str, ...] = (),
) -> ModelProto:
    """`shape` is batch, height, width; a name leaves it free. `expose` adds inner outputs."""
    if precision == "int8":
        require_calibration(weights)
    builder = GraphBuilder(weights, precision, int8_form)
    builder.network()
    batch, height, width = shape
    cells = [side // CELL if isinstance(side, int) else f"{side}_cells" for side in (height, width)]
    outputs = {"heatmap": [batch, height, width]}
    if size := weights.architecture.descriptor_size:
        outputs["descriptors"] = [batch, *cells, size]
    return builder.model({"image": [batch, 1, height, width]}, outputs | dict.fromkeys(expose))


def require_calibration(weights: Weights) -> None:
    if not weights.activation_ranges:
        raise InputError(
            f"weights {weights.id} have no INT8 calibration: use precision fp32, or calibrate them "
            "with `superpoint export --weights FILE --calibrate IMAGES --out NEW.safetensors`"
        )


def _float_tensor(name: str, shape: list[int | str] | None) -> Any:
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)


def _integers(*values: int) -> Array:
    return np.array(values, np.int64)


def _rounded_keeping_sums(kernel: Array) -> Array:
    """Neighbouring activations are alike, so a window's rounding errors should cancel."""
    outputs, inputs, side, _ = kernel.shape
    windows = kernel.reshape(outputs, inputs if side > 1 else 1, -1)
    lower = np.floor(windows)
    rest = windows - lower
    rank = np.argsort(np.argsort(-rest, axis=2, kind="stable"), axis=2)
    raised = rank < np.rint(rest.sum(axis=2, keepdims=True))
    return (lower + raised).reshape(kernel.shape).astype(np.int8)


class GraphBuilder:
    def __init__(self, weights: Weights, precision: Precision, int8_form: Int8Form) -> None:
        self.weights = weights
        self.precision = precision
        self.int8_form = int8_form
        self.dtype = np.float16 if precision == "fp16" else np.float32
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []
        self.quantised: dict[str, str] = {}
        self.may_be_negative: set[str] = set()

    def add(self, op: str, *inputs: str | Array, name: str = "", **attributes: Any) -> str:
        name = name or f"{op.lower()}_{len(self.nodes)}"
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        self.nodes.append(helper.make_node(op, names, [name], name, **attributes))
        return name

    def constant(self, value: Array) -> str:
        name = f"constant_{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.asarray(value), name))
        return name

    def model(self, inputs: Mapping[str, Any], outputs: Mapping[str, Any]) -> ModelProto:
        """Both give each tensor's shape by its name."""
        ends = ([_float_tensor(*each) for each in side.items()] for side in (inputs, outputs))
        graph = helper.make_graph(
            self.nodes, self.weights.id, next(ends), next(ends), self.constants
        )
        model = helper.make_model(
            graph,
            opset_imports=[helper.make_opsetid("", _OPSET)],
            ir_version=_IR_VERSION,
            producer_name="superpoint_core",
            model_version=GRAPH_VERSION,
        )
        helper.set_model_props(model, {"weights_id": self.weights.id, "precision": self.precision})
        return model

    def network(self) -> None:
        architecture = self.weights.architecture
        x = self.standardise("image") if architecture.standardise_input else "image"
        if self.precision == "fp16":
            self.add("Cast", x, to=TensorProto.FLOAT16, name=INPUT)
        else:
            self.add("Identity", x, name=INPUT)
        for layer in architecture.layers:
            if not isinstance(layer, CellLogits):
                self.layer(layer)
        if parts := [layer for layer in architecture.layers if isinstance(layer, CellLogits)]:
            self.heatmap_from_parts(parts[0])
        else:
            self.heatmap()
        if architecture.descriptor_size:
            self.descriptors()

    def layer(self, layer: Conv | MaxPool | UpsampleAdd) -> None:
        if isinstance(layer, Conv):
            x = self.convolution(layer)
        elif isinstance(layer, MaxPool):
            x = self.add("MaxPool", layer.source, kernel_shape=[2, 2], strides=[2, 2])
            if layer.source in self.may_be_negative:
                self.may_be_negative.add(layer.name)
        else:
            x = self.upsample_add(layer)
        self.add("Identity", x, name=layer.name)

    def standardise(self, x: str) -> str:
        centred = self.add("Sub", x, self.add("ReduceMean", x, axes=[2, 3]))
        squares = self.add("Pow", centred, np.array(2, np.float32))
        variance = self.add("ReduceMean", squares, axes=[2, 3])
        floored = self.add("Add", variance, np.array(VARIANCE_FLOOR, np.float32))
        return self.add("Div", centred, self.add("Sqrt", floored))

    def folded(self, layer: Conv) -> tuple[Array, Array]:
        """The kernel and bias, with a norm that follows them directly."""
        kernel = self.weights.tensors[f"{layer.name}.conv.weight"]
        bias = self.weights.tensors[f"{layer.name}.conv.bias"]
        if layer.norm == "none" or (layer.norm == "after_relu" and layer.relu):
            return kernel, bias
        gain, offset = self.norm_as_affine(layer)
        return kernel * gain[:, None, None, None], bias * gain + offset

    def convolution(self, layer: Conv) -> str:
        kernel, bias = self.folded(layer)
        late_norm = layer.norm == "after_relu" and layer.relu
        # The first layer stays in float: it is cheap, and rounding the image erases faint texture.
        operands: tuple[str, str | Array] = (layer.source, kernel.astype(self.dtype))
        if self.precision == "int8" and layer.source != INPUT:
            operands = (self.quantised_activation(layer.source), self.quantised_kernel(kernel))
        x = self.add(
            "Conv",
            *operands,
            bias.astype(self.dtype),
            kernel_shape=[layer.kernel] * 2,
            strides=[layer.stride] * 2,
            pads=[layer.padding] * 4,
        )
        if layer.relu:
            x = self.add("Relu", x)
        if late_norm:
            gain, offset = (v.astype(self.dtype)[:, None, None] for v in self.norm_as_affine(layer))
            x = self.add("Add", self.add("Mul", x, gain), offset)
        if late_norm or not layer.relu:
            self.may_be_negative.add(layer.name)
        return x

    def norm_as_affine(self, layer: Conv) -> tuple[Array, Array]:
        weight, bias, mean, variance = (
            self.weights.tensors[f"{layer.name}.norm.{part}"]
            for part in ("weight", "bias", "running_mean", "running_var")
        )
        gain = weight / np.sqrt(variance + self.weights.architecture.norm_epsilon)
        return gain, bias - mean * gain

    def quantised_activation(self, name: str) -> str:
        if name not in self.quantised:
            unsigned = self.int8_form == "cpu" and name not in self.may_be_negative
            zero: Array = np.array(0, np.uint8 if unsigned else np.int8)
            limit = self.weights.activation_ranges[name]
            scale = np.array(limit / np.iinfo(zero.dtype).max, np.float32)
            integers = self.add("QuantizeLinear", name, scale, zero)
            self.quantised[name] = self.add("DequantizeLinear", integers, scale, zero)
        return self.quantised[name]

    def quantised_kernel(self, kernel: Array) -> str:
        top = 63 if self.int8_form == "cpu" else 127
        scale = (np.abs(kernel).max(axis=(1, 2, 3)).clip(1e-8) / top).astype(np.float32)
        zero = np.zeros(len(kernel), np.int8)
        integers: str | Array
        if self.int8_form == "cpu":
            integers = _rounded_keeping_sums(kernel / scale[:, None, None, None])
        else:  # TensorRT documents float weights behind a Q/DQ pair, and folds the pair itself.
            integers = self.add("QuantizeLinear", kernel.astype(np.float32), scale, zero, axis=0)
        return self.add("DequantizeLinear", integers, scale, zero, axis=0)

    def upsample_add(self, layer: UpsampleAdd) -> str:
        enlarged = self.add("Resize", layer.coarse, "", _TWICE, mode="linear")
        return self.add("Relu", self.add("Add", layer.source, enlarged))

    def as_float32(self, x: str) -> str:
        return self.add("Cast", x, to=TensorProto.FLOAT) if self.precision == "fp16" else x

    def heatmap(self) -> None:
        x = self.add("Softmax", self.as_float32(LOGITS), axis=1)
        x = self.add("Slice", x, *map(_integers, (0, DUSTBIN, 1)))
        x = self.add("DepthToSpace", x, blocksize=CELL)
        self.add("Squeeze", x, _integers(1), name="heatmap")

    def heatmap_from_parts(self, layer: CellLogits) -> None:
        """The same softmax, without first gathering each cell's logits: that costs more than it."""
        pixels, dustbin = (
            self.add("Exp", self.add("Clip", self.as_float32(name), *_LOGIT_LIMITS))
            for name in (layer.source, layer.coarse)
        )
        means = self.add(
            "AveragePool", pixels, name=f"{SOFTMAX_PART}_means", kernel_shape=[2, 2], strides=[2, 2]
        )
        means = self.add("ReduceSum", means, _integers(1))
        totals = self.add("Add", self.add("Mul", means, np.array(4, np.float32)), dustbin)
        totals = self.add(
            "Resize", totals, "", _TWICE, name=f"{SOFTMAX_PART}_totals", mode="nearest"
        )
        # DepthToSpace, spelled out so that it moves rows of four pixels rather than single ones.
        x = self.add("Transpose", self.add("Div", pixels, totals), perm=[0, 2, 3, 1])
        x = self.add("Reshape", x, _integers(0, 0, 0, CELL // 2, CELL // 2))
        x = self.add("Transpose", x, perm=[0, 1, 3, 2, 4])
        x = self.add("Reshape", x, self.add("Shape", "image"))
        self.add("Squeeze", x, _integers(1), name="heatmap")

    def descriptors(self) -> None:
        x = self.as_float32(DESCRIPTORS)
        if self.weights.architecture.normalise_descriptor_map:
            length = self.add("ReduceL2", x, axes=[1])
            x = self.add("Div", x, self.add("Max", length, np.array(1e-12, np.float32)))
        self.add("Transpose", x, perm=[0, 2, 3, 1], name="descriptors")
