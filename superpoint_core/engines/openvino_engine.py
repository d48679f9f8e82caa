"""The default engine: OpenVINO on the CPU."""

import importlib
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

from onnx import ModelProto

from superpoint_core.arrays import Array
from superpoint_core.engines.onnx_graph import Precision, Shape, build_graph
from superpoint_core.models.weights import Weights

_CONVERTER = "openvino.tools.ovc"
_KEPT_SHAPES = 8  # enough for a pyramid's levels


@cache
def _core() -> Any:
    # Importing openvino imports its model converter, which reports the import to a server.
    # We need no converter, so it is hidden for that one import; no user setting is touched.
    hide = _CONVERTER not in sys.modules
    if hide:
        sys.modules[_CONVERTER] = None  # type: ignore[assignment]
    try:
        return importlib.import_module("openvino").Core()
    finally:
        if hide:
            del sys.modules[_CONVERTER]


def compile_graph(graph: ModelProto, threads: int) -> Any:
    """An inference request. Float layers stay FP32, so results do not depend on the CPU's bf16."""
    config = {
        "PERFORMANCE_HINT": "LATENCY",
        "INFERENCE_NUM_THREADS": threads,
        "INFERENCE_PRECISION_HINT": "f32",
        # A pinned thread cannot leave a core that another process has taken.
        "ENABLE_CPU_PINNING": False,
    }
    model = _core().read_model(graph.SerializeToString())
    return _core().compile_model(model, "CPU", config).create_infer_request()


class OpenVinoEngine:
    def __init__(self, weights: Weights, precision: Precision, threads: int) -> None:
        self._weights, self._precision, self._threads = weights, precision, threads
        self._requests: dict[tuple[int, ...], Future[Any]] = {}
        self._any_size: Any = None
        self._compiler = ThreadPoolExecutor(1, "compiler")
        self.description = f"openvino {precision}"

    def __call__(self, images: Array) -> tuple[Array, Array | None]:
        request = self._request_for(images.shape)
        outputs = request.infer([images[:, None]], share_inputs=True, share_outputs=True)
        return outputs[0], outputs[1] if len(outputs) > 1 else None

    def expect_any_size(self) -> None:
        self._any_size = self._any_size or self._compiled(("batch", "height", "width"))

    def _compiled(self, shape: Shape) -> Any:
        return compile_graph(
            build_graph(self._weights, self._precision, shape, "cpu"), self._threads
        )

    def _request_for(self, shape: tuple[int, ...]) -> Any:
        """A graph of fixed size runs faster; one for any size, with equal results, stands in."""
        request = self._requests.pop(shape, None)
        if request is None:
            if len(self._requests) == _KEPT_SHAPES:
                self._requests.pop(next(iter(self._requests))).cancel()
            batch, height, width = shape
            if self._any_size is None:
                request = Future()
                request.set_result(self._compiled((batch, height, width)))
            else:
                request = self._compiler.submit(self._compiled, (batch, height, width))
        self._requests[shape] = request
        return request.result() if request.done() else self._any_size

    def close(self) -> None:
        for request in self._requests.values():
            request.cancel()
        self._requests.clear()
        self._any_size = None
