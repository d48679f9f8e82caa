"""Our weights format, and each public layout against a forward pass written for it alone."""

import os

import numpy as np
import pytest

from superpoint_core import Extractor, InputError, match
from superpoint_core.engines.openvino_engine import OpenVinoEngine
from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.loading import SHIPPED_WEIGHTS, load_weights

torch = pytest.importorskip("torch")
from safetensors.torch import save_file
from support.files import write_images
from torch import nn

from superpoint_core.engines.torch_engine import TorchEngine
from superpoint_core.models.network import Network

WIDTHS = [(1, 64), (64, 64), (64, 128), (128, 128)]


def conv(a, b, kernel=3):
    return nn.Conv2d(a, b, kernel, padding=kernel // 2)


class MagicLeap(nn.Module):
    def __init__(self):
        super().__init__()
        for stage, (a, b) in enumerate(WIDTHS, 1):
            self.add_module(f"conv{stage}a", conv(a, b))
            self.add_module(f"conv{stage}b", conv(b, b))
        self.convPa, self.convPb = conv(128, 256), conv(256, 65, 1)
        self.convDa, self.convDb = conv(128, 256), conv(256, 256, 1)

    def forward(self, x):
        for stage in "1234":
            x = getattr(self, f"conv{stage}b")(getattr(self, f"conv{stage}a")(x).relu()).relu()
            x = x if stage == "4" else nn.MaxPool2d(2)(x)
        return self.convPb(self.convPa(x).relu()), self.convDb(self.convDa(x).relu())


class Rpautrat(nn.Module):
    def __init__(self):
        super().__init__()

        def block(a, b, kernel=3):
            layers = nn.Sequential()
            layers.conv, layers.activation = (
                conv(a, b, kernel),
                nn.ReLU() if kernel == 3 else nn.Identity(),
            )
            layers.bn = nn.BatchNorm2d(b, eps=1e-3)
            return layers

        stages = [nn.Sequential(block(a, b), block(b, b), nn.MaxPool2d(2)) for a, b in WIDTHS]
        self.backbone = nn.Sequential(*stages[:3], stages[3][:2])
        self.detector = nn.Sequential(block(128, 256), block(256, 65, 1))
        self.descriptor = nn.Sequential(block(128, 256), block(256, 256, 1))

    def forward(self, x):
        return self.detector(self.backbone(x)), self.descriptor(self.backbone(x))


class Yyjau(nn.Module):
    def __init__(self):
        super().__init__()

        def holding(name, *layers):
            holder = nn.Sequential()
            holder.add_module(name, layers[0] if len(layers) == 1 else nn.Sequential(*layers))
            return holder

        def twice(a, b):
            return holding(
                "conv",
                conv(a, b),
                nn.BatchNorm2d(b),
                nn.ReLU(),
                conv(b, b),
                nn.BatchNorm2d(b),
                nn.ReLU(),
            )

        self.inc = holding("conv", twice(*WIDTHS[0]))
        self.down1, self.down2, self.down3 = (
            holding("mpconv", nn.MaxPool2d(2), twice(*w)) for w in WIDTHS[1:]
        )
        for head, size in (("P", 65), ("D", 256)):
            self.add_module(f"conv{head}a", conv(128, 256))
            self.add_module(f"bn{head}a", nn.BatchNorm2d(256))
            self.add_module(f"conv{head}b", conv(256, size, 1))
            self.add_module(f"bn{head}b", nn.BatchNorm2d(size))

    def forward(self, x):
        x = self.down3(self.down2(self.down1(self.inc(x))))
        logits = self.bnPb(self.convPb(self.bnPa(self.convPa(x)).relu()))
        return logits, self.bnDb(self.convDb(self.bnDa(self.convDa(x)).relu()))


def randomised(model):
    torch.manual_seed(0)
    for module in model.modules():
        if isinstance(module, nn.Conv2d):
            nn.init.kaiming_normal_(module.weight)
            nn.init.normal_(module.bias, std=0.1)
        elif isinstance(module, nn.BatchNorm2d):
            module.weight.data.normal_(0.7, 0.5)  # some gains are negative
            module.bias.data.normal_(0, 0.2)
            module.running_mean.normal_(0, 0.2)
            module.running_var.uniform_(0.5, 2)
    return model.eval().requires_grad_(False)


@pytest.mark.parametrize("layout", [MagicLeap, Rpautrat, Yyjau])
def test_public_layout(tmp_path, photo, layout):
    model, images = randomised(layout()), np.float32(photo[None, :48, :64] / 255)
    state = model.state_dict()
    stored = (
        {"model_state_dict": state, "n_iter": 5, "loss": torch.ones(())}
        if layout is Yyjau
        else state
    )
    torch.save(stored, tmp_path / "w.pth", _use_new_zipfile_serialization=layout is not MagicLeap)
    logits, descriptors = model(torch.tensor(images)[None])
    heatmap = logits.softmax(1)[0, :64].reshape(8, 8, 6, 8).permute(2, 0, 3, 1).reshape(48, 64)
    descriptors = (descriptors / descriptors.norm(dim=1, keepdim=True)).permute(0, 2, 3, 1)
    weights = load_weights(tmp_path / "w.pth")
    for engine in (TorchEngine(weights, "cpu", 0), OpenVinoEngine(weights, "fp32", 0)):
        outputs = engine(images)
        np.testing.assert_allclose(outputs[0][0], heatmap, rtol=1e-3, atol=1e-6)
        np.testing.assert_allclose(outputs[1], descriptors, atol=1e-5)


def test_hugging_face_layout(tmp_path, photo):
    transformers = pytest.importorskip("transformers")
    model = randomised(transformers.SuperPointForKeypointDetection(transformers.SuperPointConfig()))
    model.save_pretrained(tmp_path)
    images = np.float32(photo[None, :96, :128] / 255)
    maps = []
    model.descriptor_decoder.conv_descriptor_b.register_forward_hook(
        lambda *call: maps.append(call[2])
    )
    theirs = model(torch.tensor(images)[None].expand(1, 3, -1, -1))
    heatmaps, descriptors = OpenVinoEngine(load_weights(tmp_path / "model.safetensors"), "fp32", 0)(
        images
    )
    x, y = np.rint(theirs.keypoints[0].numpy() * (128, 96)).astype(int).T
    assert len(x) > 20
    np.testing.assert_allclose(heatmaps[0, y, x], theirs.scores[0], rtol=1e-3)
    np.testing.assert_allclose(
        descriptors, nn.functional.normalize(maps[0]).permute(0, 2, 3, 1), atol=1e-5
    )


def test_a_converted_checkpoint_runs_in_int8(cli, tmp_path, photo):
    torch.save(randomised(Rpautrat()).state_dict(), tmp_path / "w.pth")
    assert "--calibrate" in cli(
        "export",
        "--weights",
        tmp_path / "w.pth",
        "--precision",
        "int8",
        "--out",
        tmp_path / "a.onnx",
        status=1,
    )

    images, out = write_images(tmp_path / "images", [photo[:96, :96]]), tmp_path / "w.safetensors"
    cli("export", "--weights", tmp_path / "w.pth", "--calibrate", images, "--out", out)
    original, converted = Extractor(weights=tmp_path / "w.pth"), Extractor(weights=out)
    assert "fp32" in repr(original) and "int8" in repr(converted)
    assert (
        len(match(original(photo[:96, :96]), converted(photo[:96, :96]), verify=False, ratio=1))
        > 20
    )


@pytest.mark.parametrize("name", list(ARCHITECTURES))
def test_every_network_runs_the_same_on_torch_and_openvino(tmp_path, photo, name):
    randomised(Network(ARCHITECTURES[name])).to_weights().save(tmp_path / "w")
    first, second = (
        Extractor(weights=tmp_path / "w", engine=engine, max_keypoints=10, min_score=0)(
            photo[:70, :90]
        )
        for engine in ("torch", "openvino")
    )
    assert first.binary_descriptors.shape == (10, 32)
    np.testing.assert_allclose(first.scores, second.scores, rtol=1e-3)
    np.testing.assert_allclose(first.descriptors[0], second.descriptors[0], atol=1e-2)


def test_the_papers_network_has_its_size():
    shapes = ARCHITECTURES["superpoint_no_norm"].tensor_shapes().values()
    assert sum(np.prod(shape) for shape in shapes) == 1_300_865


def test_pickled_code_is_never_run(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save({"conv1a.weight": MakesAFolder()}, tmp_path / "w.pth")
    with pytest.raises(InputError, match="w.pth.*pickled code"):
        load_weights(tmp_path / "w.pth")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bn1a.weight": torch.ones(64)}, "bn1a"),
        ({"convPb.bias": torch.ones(3)}, "shape"),
        ({"convPb.bias": torch.full((65,), torch.nan)}, "NaN"),
    ],
)
def test_a_lookalike_checkpoint_is_refused(tmp_path, change, cause):
    save_file(MagicLeap().state_dict() | change, tmp_path / "w.safetensors")
    with pytest.raises(InputError, match=f"w.safetensors.*{cause}"):
        load_weights(tmp_path / "w.safetensors")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-9], "truncated"),
        (lambda data: data[:-99] + bytes([data[-99] ^ 1]) + data[-98:], "checksum"),
        (lambda data: data.replace(b'version\\": 2', b'version\\": 9'), "upgrade"),
        (lambda data: b"<html>", "not a weights file"),
    ],
)
def test_damaged_weights_are_refused_by_name(tmp_path, damage, cause):
    (tmp_path / "mine").write_bytes(damage(SHIPPED_WEIGHTS.read_bytes()))
    with pytest.raises(InputError, match=f"mine.*{cause}"):
        Extractor(weights=tmp_path / "mine")


def test_float16_kernels_halve_the_file_and_keep_their_id(tmp_path):
    full = load_weights("tiny")
    half = full.with_float16_kernels()
    for name, weights in {"full": full, "half": half}.items():
        weights.save(tmp_path / name)
        assert load_weights(tmp_path / name).id == weights.id
    assert (tmp_path / "half").stat().st_size < 0.6 * (tmp_path / "full").stat().st_size
    for name, tensor in full.tensors.items():
        np.testing.assert_allclose(half.tensors[name], tensor, rtol=1e-3, atol=1e-7)
