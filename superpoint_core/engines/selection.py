"""Choosing and opening an engine."""

import platform
from typing import Literal

from pydantic import Field

from superpoint_core.engines.base import Engine
from superpoint_core.engines.native_engine import NativeEngine
from superpoint_core.engines.onnx_graph import Precision, require_calibration
from superpoint_core.engines.openvino_engine import OpenVinoEngine
from superpoint_core.engines.tensorrt.cache import open_cached_engine
from superpoint_core.engines.tensorrt.libraries import NoGpuError, has_nvidia_driver, load_libraries
from superpoint_core.engines.tensorrt.profile import ProfileSettings
from superpoint_core.engines.trimmed_graph import can_be_trimmed
from superpoint_core.errors import InputError
from superpoint_core.models.weights import Weights
from superpoint_core.native.calling import call

_AVX2_LANES = 8  # on narrower vectors, OpenVINO is the faster


class EngineSettings(ProfileSettings):
    weights: str = Field(
        "",
        description="`tiny`, `small`, `base`, `paper`, a model's id or a file; empty is `small`.",
    )
    engine: Literal["auto", "native", "openvino", "torch", "tensorrt"] = Field(
        "auto", description="`auto` takes the first that suits of TensorRT, `native` and OpenVINO."
    )
    precision: Literal["auto", "fp32", "fp16", "int8"] = Field(
        "auto", description="`auto` is fp16 on TensorRT; on OpenVINO, int8 for x86, fp32 for ARM."
    )
    device: Literal["auto", "cpu", "cuda"] = Field(
        "auto", description="Device of the torch engine."
    )
    threads: int = Field(0, ge=0, le=256, description="CPU threads to use; 0 chooses.")
    engine_file: str = Field("", description="TensorRT: a built engine; empty uses the cache.")


def open_engine(weights: Weights, settings: EngineSettings) -> tuple[Engine, str]:
    """The engine, and why it was chosen, unless there was no choice."""
    if settings.precision == "int8":
        require_calibration(weights)
    if settings.engine == "torch":
        return _open_torch(weights, settings), "as asked"
    if settings.engine == "openvino":
        return _open_on_cpu(weights, settings), "as asked"
    if settings.engine == "native":
        if obstacle := _why_not_native(weights, settings):
            raise InputError(f"the native engine {obstacle}: use engine openvino")
        return _open_on_cpu(weights, settings, native=True), "as asked"
    if settings.engine == "tensorrt" or settings.engine_file:
        return _open_tensorrt(weights, settings), "as asked"
    try:
        return _open_tensorrt(weights, settings), "TensorRT and a GPU are usable"
    except InputError as error:
        # Up to the first full stop: the cause, without the advice that follows it.
        reason = str(error).partition(". ")[0]
        if isinstance(error, NoGpuError) and not has_nvidia_driver():
            reason = ""
    # On the paper's network OpenVINO is as fast, in less memory.
    suits = call("vector_lanes") >= _AVX2_LANES and can_be_trimmed(weights.architecture)
    native = suits and not _why_not_native(weights, settings)
    return _open_on_cpu(weights, settings, native), reason


def _why_not_native(weights: Weights, settings: EngineSettings) -> str:
    if settings.precision != "auto":
        return f"runs in int16 and has no {settings.precision}"
    if any(each.norm == "after_relu" for each in weights.architecture.convolutions):
        return f"has no norms after a ReLU, which {weights.architecture.name} needs"
    return "" if weights.activation_ranges else f"needs calibrated weights, unlike {weights.id}"


def _open_on_cpu(weights: Weights, settings: EngineSettings, native: bool = False) -> Engine:
    if settings.precision == "fp16":
        raise InputError("precision fp16 needs the tensorrt engine; openvino runs int8 or fp32")
    # OpenVINO's manual says that ARM runs a quantised model in floats, rounding and all.
    has_int8 = platform.machine().lower() in ("x86_64", "amd64")
    best: Precision = "int8" if weights.activation_ranges and has_int8 else "fp32"
    precision = best if settings.precision == "auto" else settings.precision
    return (NativeEngine if native else OpenVinoEngine)(weights, precision, settings.threads)


def _open_torch(weights: Weights, settings: EngineSettings) -> Engine:
    if settings.precision not in ("auto", "fp32"):
        raise InputError(f"the torch engine is the fp32 reference and has no {settings.precision}")
    try:
        from superpoint_core.engines.torch_engine import TorchEngine
    except ImportError as error:
        raise InputError(f"the torch engine needs torch ({error}): pip install torch") from error
    return TorchEngine(weights, settings.device, settings.threads)


def _open_tensorrt(weights: Weights, settings: EngineSettings) -> Engine:
    precision = None if settings.precision == "auto" else settings.precision
    insist = settings.engine == "tensorrt" or bool(settings.engine_file)
    libraries = load_libraries()
    return open_cached_engine(libraries, weights, precision, settings, settings.engine_file, insist)
