import numpy as np
import pytest

torch = pytest.importorskip("torch")

from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.loading import load_weights
from superpoint_core.models.network import Network
from superpoint_core.training.growing import grown


def test_a_grown_network_starts_with_the_same_outputs(photo):
    small, image = load_weights(), torch.tensor(photo[None, None, :96, 160:288]) / 255
    with torch.no_grad():
        wanted = Network.from_weights(small)(image)
        got = Network.from_weights(grown(small, ARCHITECTURES["base"]))(image)
    for first, second in zip(wanted, got, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-3)
