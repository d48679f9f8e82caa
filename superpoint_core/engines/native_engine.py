"""Our own kernels as an engine: the default on x86-64."""

from superpoint_core.arrays import Array
from superpoint_core.engines.native_network import NativeNetwork
from superpoint_core.engines.onnx_graph import Precision
from superpoint_core.engines.openvino_engine import WholeGraph
from superpoint_core.models.weights import Weights


class NativeEngine:
    """The kernels run only the trimmed network. OpenVINO runs the whole one, if that is needed."""

    def __init__(self, weights: Weights, precision: Precision, threads: int) -> None:
        self.description = f"native int16; any_roll on openvino {precision}"
        self.trimmed = NativeNetwork(weights)
        self._whole = WholeGraph(weights, precision, threads)

    def __call__(self, images: Array) -> tuple[Array, Array | None]:
        return self._whole(images)

    def expect_any_size(self) -> None:
        self._whole.expect_any_size()

    def close(self) -> None:
        self.trimmed.close()
        self._whole.close()
