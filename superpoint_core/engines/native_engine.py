"""Our own kernels as an engine: the default on x86-64."""

from superpoint_core.arrays import Array
from superpoint_core.engines.native_network import NativeNetwork, NativeVgg
from superpoint_core.engines.onnx_graph import Precision
from superpoint_core.engines.openvino_engine import WholeGraph
from superpoint_core.engines.trimmed_graph import can_be_trimmed
from superpoint_core.models.weights import Weights


class NativeEngine:
    """The kernels run our own networks only trimmed. OpenVINO runs those whole, if needed."""

    def __init__(self, weights: Weights, precision: Precision, threads: int) -> None:
        self.description = "native int16"
        self.trimmed: NativeNetwork | None = None
        self._whole: WholeGraph | NativeVgg
        if can_be_trimmed(weights.architecture):
            self.description += f"; any_roll on openvino {precision}"
            self.trimmed = NativeNetwork(weights)
            self._whole = WholeGraph(weights, precision, threads)
        else:
            self._whole = NativeVgg(weights)

    def __call__(self, images: Array) -> tuple[Array, Array | None]:
        return self._whole(images)

    def expect_any_size(self) -> None:
        self._whole.expect_any_size()

    def close(self) -> None:
        if self.trimmed:
            self.trimmed.close()
        self._whole.close()
