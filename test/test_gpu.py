"""TensorRT itself. Where there is a GPU, a fault in setting it up is a failure, not a skip."""

import pytest

from superpoint_core import Extractor, match
from superpoint_core.engines.tensorrt.libraries import has_nvidia_driver
from superpoint_core.frontend.extractor import StreamExtractor


@pytest.mark.skipif(not has_nvidia_driver(), reason="there is no NVIDIA driver")
@pytest.mark.parametrize("precision", ["fp32", "fp16", "int8"])
def test_on_a_real_gpu(walk, precision):
    extractor = StreamExtractor(engine="tensorrt", precision=precision)
    reference = Extractor(engine="openvino", precision="fp32")
    for images in (walk[:2], [walk[0][:301, :403]]):
        for image, features in zip(images, extractor.extract_together(images, None), strict=True):
            assert len(match(reference(image), features)) > 0.85 * len(features) > 100
    extractor.close()
