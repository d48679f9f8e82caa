"""OpenVINO on the CPU."""

import importlib
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import Any

from onnx import ModelProto

from superpoint_core.arrays import Array
from superpoint_core.engines import trimmed_graph
from superpoint_core.engines.base import KEPT_SHAPES
from superpoint_core.engines.onnx_graph import Precision, Shape, build_graph
from superpoint_core.models.weights import Weights

_CONVERTER = "openvino.tools.ovc"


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


class _Requests:
    """A graph of fixed size runs faster; one for any size, with equal results, stands in."""

    def __init__(self, build: Callable[[Shape], ModelProto], threads: int) -> None:
        self._build, self._threads = build, threads
        self._requests: dict[tuple[int, ...], Future[Any]] = {}
        self._any_size: Any = None
        self._compiler = ThreadPoolExecutor(1, "compiler")

    def expect_any_size(self) -> None:
        self._any_size = self._any_size or self._compiled(("batch", "height", "width"))

    def run(self, shape: tuple[int, ...], values: Array) -> tuple[Array, ...]:
        outputs = self._request_for(shape).infer([values], share_inputs=True, share_outputs=True)
        return tuple(outputs.to_tuple())

    def close(self) -> None:
        for request in self._requests.values():
            request.cancel()
        self._requests.clear()
        self._any_size = None

    def _compiled(self, shape: Shape) -> Any:
        return compile_graph(self._build(shape), self._threads)

    def _request_for(self, shape: tuple[int, ...]) -> Any:
        request = self._requests.pop(shape, None)
        if request is None:
            if len(self._requests) == KEPT_SHAPES:
                self._requests.pop(next(iter(self._requests))).cancel()
            batch, height, width = shape
            if self._any_size is None:
                request = Future()
                request.set_result(self._compiled((batch, height, width)))
            else:
                request = self._compiler.submit(self._compiled, (batch, height, width))
        self._requests[shape] = request
        return request.result() if request.done() else self._any_size


class TrimmedGraph(_Requests):
    def __init__(self, weights: Weights, precision: Precision, threads: int) -> None:
        super().__init__(partial(trimmed_graph.build_trimmed_graph, weights, precision), threads)
        self.last_layer = trimmed_graph.last_layer(weights)
        self._multiple = weights.architecture.size_multiple
        self._blocks: Array | None = None

    def __call__(self, images: Sequence[Array]) -> tuple[Array, ...]:
        """Grey bytes to the trimmed graph's outputs, which are valid until the next call."""
        self._blocks = trimmed_graph.as_blocks(images, self._multiple, self._blocks)
        return self.run(self._blocks.shape[:3], self._blocks)


class WholeGraph(_Requests):
    def __init__(self, weights: Weights, precision: Precision, threads: int) -> None:
        super().__init__(partial(build_graph, weights, precision, int8_form="cpu"), threads)

    def __call__(self, images: Array) -> tuple[Array, Array | None]:
        outputs = self.run(images.shape, images[:, None])
        return outputs[0], outputs[1] if len(outputs) > 1 else None


class OpenVinoEngine(WholeGraph):
    def __init__(self, weights: Weights, precision: Precision, threads: int) -> None:
        super().__init__(weights, precision, threads)
        self.description = f"openvino {precision}"
        can_be_trimmed = trimmed_graph.can_be_trimmed(weights.architecture)
        self.trimmed = TrimmedGraph(weights, precision, threads) if can_be_trimmed else None

    def close(self) -> None:
        super().close()
        if self.trimmed:
            self.trimmed.close()
