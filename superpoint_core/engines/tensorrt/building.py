"""ONNX to a serialised engine that has been compared with the reference."""

import logging
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from superpoint_core.engines.agreement import disagreement, probe_images
from superpoint_core.engines.onnx_graph import SOFTMAX_PART, Precision, build_graph
from superpoint_core.engines.openvino_engine import OpenVinoEngine
from superpoint_core.engines.tensorrt.libraries import GpuError, Libraries
from superpoint_core.engines.tensorrt.profile import Profile
from superpoint_core.engines.tensorrt.runtime import TensorRtEngine
from superpoint_core.files import write_atomically
from superpoint_core.interrupts import held_interrupts
from superpoint_core.models.weights import Weights

# NVIDIA calls strong typing complete from this version on.
_STRONG_TYPING = (10, 12)
_PROGRESS_SECONDS = 3
log = logging.getLogger(__name__)


def build_plan(
    libraries: Libraries,
    weights: Weights,
    precision: Precision,
    profile: Profile,
    timing_cache: Path,
) -> bytes:
    trt = libraries.trt
    strong = libraries.version >= _STRONG_TYPING
    builder = libraries.create("Builder")
    flags = 1 << int(trt.NetworkDefinitionCreationFlag.STRONGLY_TYPED) if strong else 0
    network = builder.create_network(flags)
    parser = trt.OnnxParser(network, libraries.logger)
    graph = build_graph(weights, "fp32" if precision == "fp16" and not strong else precision)
    if not parser.parse(graph.SerializeToString()):
        errors = "; ".join(str(parser.get_error(index)) for index in range(parser.num_errors))
        raise GpuError(f"TensorRT's parser refused the graph: {errors}")
    config = builder.create_builder_config()
    if precision == "fp32":
        config.clear_flag(trt.BuilderFlag.TF32)
    elif not strong:
        _ask_for_precision(libraries, builder, network, config, precision)
    shapes = builder.create_optimization_profile()
    shapes.set_shape("image", profile.smallest, profile.best, profile.largest)
    if config.add_optimization_profile(shapes) < 0:
        raise GpuError(f"TensorRT refused the size range {profile}")
    timings = _attach_timing_cache(config, timing_cache)
    log.info(
        "building a %s TensorRT engine for %s; this can take minutes", precision, libraries.gpu
    )
    # TensorRT swallows an exception in its callbacks, so Ctrl-C has to cancel through a flag.
    with held_interrupts() as interrupts:
        monitor = _progress_monitor(trt, interrupts)
        config.progress_monitor = monitor
        serialised = builder.build_serialized_network(network, config)
    if serialised is None:
        raise GpuError("TensorRT could not build the engine; its log above has the cause")
    plan = bytes(serialised)
    _compare_with_reference(libraries, plan, weights, precision, profile)
    try:
        write_atomically(timing_cache, bytes(timings.serialize()))
    except OSError as error:
        log.warning("the timing cache was not saved: %s", error)
    return plan


def _ask_for_precision(
    libraries: Libraries, builder: Any, network: Any, config: Any, precision: Precision
) -> None:
    """Before strong typing, a precision is a builder flag."""
    trt = libraries.trt
    fast = builder.platform_has_fast_fp16 if precision == "fp16" else builder.platform_has_fast_int8
    if not fast:
        raise GpuError(f"{libraries.gpu} has no fast {precision}. Use precision fp32")
    if precision == "int8":
        config.set_flag(trt.BuilderFlag.INT8)
        return
    config.set_flag(trt.BuilderFlag.FP16)
    config.set_flag(trt.BuilderFlag.OBEY_PRECISION_CONSTRAINTS)
    kinds = trt.LayerType
    delicate = (kinds.SOFTMAX, kinds.REDUCE, kinds.UNARY, kinds.ELEMENTWISE)
    # These hold sums of exponentials where they are part of the softmax.
    in_softmax = (kinds.POOLING, kinds.RESIZE)
    for index in range(network.num_layers):
        layer = network.get_layer(index)
        # Integer layers of the same kinds compute shapes and must keep their type.
        pinned = layer.type in delicate or (layer.type in in_softmax and SOFTMAX_PART in layer.name)
        if pinned and layer.get_output(0).dtype == trt.DataType.FLOAT:
            layer.precision = trt.DataType.FLOAT
            layer.set_output_type(0, trt.DataType.FLOAT)


def _attach_timing_cache(config: Any, path: Path) -> Any:
    for stored in (path.read_bytes() if path.is_file() else b"", b""):
        timings = config.create_timing_cache(stored)
        if timings is not None and config.set_timing_cache(timings, False):
            return timings
    raise GpuError("TensorRT could not create a timing cache")


def _progress_monitor(trt: Any, interrupts: list[int]) -> Any:
    class Monitor(trt.IProgressMonitor):  # type: ignore[misc]
        def __init__(self) -> None:
            trt.IProgressMonitor.__init__(self)
            self.steps: dict[str, int] = {}
            self.next_report = 0.0

        def phase_start(self, phase_name: str, parent_phase: str | None, num_steps: int) -> None:
            self.steps[phase_name] = num_steps

        def step_complete(self, phase_name: str, step: int) -> bool:
            if time.monotonic() >= self.next_report:
                self.next_report = time.monotonic() + _PROGRESS_SECONDS
                log.info("%s: step %d of %d", phase_name, step + 1, self.steps.get(phase_name, 0))
            return not interrupts

        def phase_finish(self, phase_name: str) -> None:
            self.steps.pop(phase_name, None)

    return Monitor()


def _compare_with_reference(
    libraries: Libraries, plan: bytes, weights: Weights, precision: Precision, profile: Profile
) -> None:
    images = probe_images(profile.largest[0], *profile.best[2:])
    reference = OpenVinoEngine(weights, "fp32", threads=0)
    with closing(TensorRtEngine(libraries, plan, "unchecked")) as engine:
        outputs = [None if output is None else np.array(output) for output in engine(images)]
    if problem := disagreement(outputs, reference(images), precision):
        raise GpuError(f"the {precision} engine was discarded: {problem}. Try a higher precision")
