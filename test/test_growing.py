import numpy as np
import pytest

torch = pytest.importorskip("torch")
from test_weights import randomised

from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.loading import load_weights
from superpoint_core.models.network import Network
from superpoint_core.training.growing import grown


@pytest.mark.parametrize("wide", ["base", "superpoint"])
def test_a_grown_network_starts_with_the_same_outputs(photo, wide):
    narrow = randomised(Network(ARCHITECTURES["superpoint_narrow"])).to_weights()
    small = load_weights() if wide == "base" else narrow
    image = torch.tensor(photo[None, None, :96, 160:288]) / 255
    with torch.no_grad():
        wanted = Network.from_weights(small)(image)
        got = Network.from_weights(grown(small, ARCHITECTURES[wide]))(image)
    for first, second in zip(wanted, got, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-3)
