"""What `superpoint export` writes for other people's code, run by that code or its like."""

import numpy as np
import pytest

torch = pytest.importorskip("torch")
from test_weights import MagicLeap, randomised

from superpoint_core import InputError
from superpoint_core.evaluation.methods import open_methods
from superpoint_core.frontend.extractor import ExtractorSettings
from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.loading import load_weights
from superpoint_core.models.network import Network, heatmap_from_logits


@pytest.fixture(scope="module")
def ours(tmp_path_factory, photo):
    """A network whose batch norms matter: its file, an image, and its outputs."""
    network = randomised(Network(ARCHITECTURES["superpoint"]))
    path = tmp_path_factory.mktemp("ours") / "w.safetensors"
    network.to_weights().save(path)
    image = torch.tensor(photo[None, None, :64, 200:296]) / 255
    return path, image, network(image)


def assert_same(theirs, wanted):
    torch.testing.assert_close(theirs[0], wanted[0], rtol=1e-3, atol=1e-3)
    descriptors = torch.nn.functional.normalize(theirs[1])
    torch.testing.assert_close(descriptors, wanted[1], rtol=0, atol=1e-4)


def test_magic_leaps_network_loads_it_and_so_do_we(cli, tmp_path, ours):
    path, image, wanted = ours
    assert "LightGlue" in cli("export", "--weights", path, "--out", tmp_path / "w.pth")
    model = MagicLeap()
    model.load_state_dict(torch.load(tmp_path / "w.pth", weights_only=True))
    assert_same(model(image), wanted)
    assert_same(Network.from_weights(load_weights(tmp_path / "w.pth"))(image), wanted)


@pytest.mark.filterwarnings("ignore:.*deprecated")
def test_the_torchscript_has_the_layers_that_rtabmap_reads(cli, tmp_path, ours):
    path, image, wanted = ours
    cli("export", "--weights", path, "--out", tmp_path / "w.pt")
    script, model = torch.jit.load(tmp_path / "w.pt"), MagicLeap()
    model.load_state_dict(script.state_dict())  # as libtorch does: by name, without the code
    assert_same(model(image), wanted)
    assert_same(script(image), wanted)


def test_hugging_faces_class_runs_it_in_the_evaluators(cli, tmp_path, ours):
    pytest.importorskip("transformers")
    (path, image, (logits, _)), folder = ours, tmp_path / "hf"
    cli("export", "--weights", path, "--layout", "huggingface", "--out", folder)
    (method,) = open_methods(str(folder), ExtractorSettings(max_keypoints=12))
    features = method.extract((image[0, 0] * 255).round().byte().numpy())
    x, y = features.keypoints.astype(int).T
    assert features.descriptors.shape == (12, 256)
    np.testing.assert_allclose(features.scores, heatmap_from_logits(logits)[0, 0, y, x], rtol=1e-2)

    again = ["export", "--weights", path, "--layout", "huggingface", "--out", folder]
    assert "--overwrite" in cli(*again, status=1)
    cli(*again, "--overwrite")
    load_weights("tiny").save(folder / "model.safetensors")
    with pytest.raises(InputError, match="holds no SuperPoint"):
        open_methods(str(folder), ExtractorSettings())


@pytest.mark.parametrize(
    ("flags", "out", "cause"),
    [
        ("--weights small", "w.pth", "give --weights paper"),
        ("--weights small --layout huggingface", "hf", "give --weights paper"),
        ("--layout huggingface", "model.safetensors", "is a folder"),
        ("--layout rtabmap", "w.onnx", "must end in .pth or .pt"),
        ("--precision int8", "w.pt", "--precision does not apply"),
        ("--calibrate photos", "w.pth", "--calibrate does not apply"),
        ("", "hf", "or else give --layout"),
    ],
)
def test_what_cannot_be_written_is_refused(cli, tmp_path, flags, out, cause):
    assert cause in cli("export", *flags.split(), "--out", tmp_path / out, status=1)
    assert not (tmp_path / out).exists()


def test_a_flag_for_onnx_is_not_dropped_in_silence(cli, tmp_path):
    said = cli("export", "--size", "64x64", "--out", tmp_path / "w.safetensors")
    assert "--size is not used" in said
