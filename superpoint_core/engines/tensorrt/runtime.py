"""Running a serialised engine: named tensors, its own stream, buffers allocated once."""

import ctypes
import weakref
from contextlib import ExitStack
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.engines.tensorrt.libraries import GpuError, Libraries
from superpoint_core.errors import InputError

_INPUT = "image"


@dataclass(frozen=True)
class _Buffer:
    host: Array  # a view of pinned memory
    device: int


class TensorRtEngine:
    trimmed = None

    def __init__(self, libraries: Libraries, plan: bytes, description: str) -> None:
        self.description = description
        self._libraries = libraries
        self._buffers: dict[str, _Buffer] = {}
        # Runtime, engine and context: each must outlive the next, so they are dropped in reverse.
        self._objects: list[Any] = []
        cleanup = ExitStack()
        self._finalizer = weakref.finalize(self, cleanup.close)
        try:
            self._open(plan, cleanup)
        except BaseException:
            self.close()
            raise

    def _open(self, plan: bytes, cleanup: ExitStack) -> None:
        trt, cuda = self._libraries.trt, self._libraries.cuda
        self._stream = cuda("cudaStreamCreate")
        cleanup.callback(cuda, "cudaStreamDestroy", self._stream)
        runtime = self._hold(self._libraries.create("Runtime"), "create a runtime", cleanup)
        engine = self._hold(runtime.deserialize_cuda_engine(plan), "read the engine", cleanup)
        context = self._hold(engine.create_execution_context(), "create a context", cleanup)
        smallest, _, largest = engine.get_tensor_profile_shape(_INPUT, 0)
        self._smallest, self._largest = tuple(smallest), tuple(largest)
        self._set_shape(self._largest)
        for index in range(engine.num_io_tensors):
            name = engine.get_tensor_name(index)
            if engine.get_tensor_dtype(name) != trt.DataType.FLOAT:
                raise GpuError(f"the engine's tensor {name} is not float32")
            count = prod(context.get_tensor_shape(name))
            pinned = int(cuda("cudaMallocHost", count * 4))
            cleanup.callback(cuda, "cudaFreeHost", pinned)
            device = int(cuda("cudaMalloc", count * 4))
            cleanup.callback(cuda, "cudaFree", device)
            host = np.ctypeslib.as_array((ctypes.c_float * count).from_address(pinned))
            self._buffers[name] = _Buffer(host, device)
            if not context.set_tensor_address(name, device):
                raise GpuError(f"TensorRT refused the address of {name}")

    def _hold(self, value: Any, action: str, cleanup: ExitStack) -> Any:
        if value is None:
            raise GpuError(f"TensorRT could not {action}; its log above has the cause")
        self._objects.append(value)
        cleanup.callback(self._objects.pop)
        return value

    def __call__(self, images: Array) -> tuple[Array, Array | None]:
        if not self._finalizer.alive:
            raise GpuError("the engine is closed")
        if len(images) > self._largest[0]:
            parts = [
                [None if out is None else out.copy() for out in self(image[None])]
                for image in images
            ]
            heatmaps, maps = zip(*parts, strict=True)
            return np.concatenate(heatmaps), None if maps[0] is None else np.concatenate(maps)
        self._check_size(*images.shape[1:])
        shape = (len(images), 1, *images.shape[1:])
        if shape != self._shape:
            self._set_shape(shape)
        self._buffers[_INPUT].host[: images.size] = images.ravel()
        self._copy(_INPUT, images.size)
        context = self._objects[-1]
        if not context.execute_async_v3(int(self._stream)):
            raise GpuError("TensorRT could not run the engine; its log above has the cause")
        outputs = {}
        for name, buffer in self._buffers.items():
            if name != _INPUT:
                dims = tuple(context.get_tensor_shape(name))
                self._copy(name, prod(dims))
                outputs[name] = buffer.host[: prod(dims)].reshape(dims)
        self._libraries.cuda("cudaStreamSynchronize", self._stream)
        return outputs["heatmap"], outputs.get("descriptors")

    def _check_size(self, height: int, width: int) -> None:
        low, high = self._smallest, self._largest
        if not (low[2] <= height <= high[2] and low[3] <= width <= high[3]):
            raise InputError(
                f"the image ({width}x{height} once padded) is outside the TensorRT engine's range "
                f"{low[3]}x{low[2]} to {high[3]}x{high[2]}; change min_size or max_size, "
                "or shrink images with max_side"
            )

    def _set_shape(self, shape: tuple[int, ...]) -> None:
        if not self._objects[-1].set_input_shape(_INPUT, shape):
            raise GpuError(f"TensorRT refused the input shape {shape}")
        self._shape = shape

    def _copy(self, name: str, count: int) -> None:
        """The input to the GPU or an output back; only the part that this size fills."""
        kinds, buffer = self._libraries.cudart.cudaMemcpyKind, self._buffers[name]
        host = buffer.host.ctypes.data
        ends = (buffer.device, host) if name == _INPUT else (host, buffer.device)
        kind = kinds.cudaMemcpyHostToDevice if name == _INPUT else kinds.cudaMemcpyDeviceToHost
        self._libraries.cuda("cudaMemcpyAsync", *ends, count * 4, kind, self._stream)

    def expect_any_size(self) -> None:
        """It takes any size as it is."""

    def close(self) -> None:
        self._buffers.clear()
        self._finalizer()
