"""The `mean` stage of a recipe."""

from dataclasses import replace

import numpy as np
import pytest
from support.files import write_images

pytest.importorskip("torch")

from superpoint_core import Extractor, match
from superpoint_core.models.loading import load_weights
from superpoint_core.models.network import Network
from superpoint_core.models.weights import space_of

RELEASED = "small-838f1db41fe0"
KERNEL = "stem.conv.weight"


@pytest.fixture
def train(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(stages, *flags, network="small", status=0):
        (tmp_path / "r.yaml").write_text(f"network: {network}\nstages: [{stages}]")
        return cli("train", "--config", "r.yaml", "--out", "run", *flags, status=status)

    return run


def mean_of(*names, name="m"):
    return f"{{name: {name}, kind: mean, of: [{', '.join(names)}]}}"


def test_the_mean_needs_no_photos_and_matches_its_members(train, photo):
    train(mean_of("small", RELEASED))
    mean, ours, theirs = map(load_weights, ("run/weights.safetensors", "small", RELEASED))
    for name, tensor in mean.tensors.items():
        np.testing.assert_allclose(tensor, (ours.tensors[name] + theirs.tensors[name]) / 2)
    halfway = {k: (v + theirs.activation_ranges[k]) / 2 for k, v in ours.activation_ranges.items()}
    assert mean.activation_ranges == pytest.approx(halfway)
    features = [Extractor(weights=name)(photo) for name in ("run/weights.safetensors", "small")]
    assert len(match(*features)) > len(features[1]) / 2


def test_members_of_two_spaces_give_a_third(train, tmp_path):
    replace(load_weights("small"), space="abcdef").save(tmp_path / "other.safetensors")
    train(mean_of("small", "other.safetensors"))
    assert space_of(load_weights("run/weights.safetensors").id) not in ("abcdef", "838f1d")


def test_the_next_stage_goes_on_from_the_mean_of_the_recipes_network(train, tmp_path, walk):
    load_weights("tiny").save(tmp_path / "copy.safetensors")
    still = "steps: 1, batch_size: 1, width: 64, height: 48, learning_rate: 1.0e-12"
    stages = [
        mean_of("small", RELEASED),
        mean_of("tiny", "copy.safetensors", name="t"),
        f"{{name: d, kind: distil, teacher: m, companions: {{t: {{}}}}, {still}}}",
    ]
    train(", ".join(stages), "--images", write_images(tmp_path / "photos", walk[:3]))
    for before, after in [("m/weights", "d/weights"), ("t/weights", "d/tiny")]:
        kernels = [load_weights(f"run/{n}.safetensors").tensors[KERNEL] for n in (before, after)]
        np.testing.assert_allclose(*kernels, atol=1e-7)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["small"], "at least 2"),
        (["small", "small"], "only once"),
        (["small", "tiny"], "a small and a tiny have no mean"),
        (["small", "fresh.safetensors"], "not trained on from one start"),
    ],
)
def test_a_mean_that_would_not_work_is_refused(train, tmp_path, names, cause):
    Network(load_weights("small").architecture).to_weights().save(tmp_path / "fresh.safetensors")
    assert cause in train(mean_of(*names), status=1)
    assert not list(tmp_path.glob("run/**/*.safetensors"))


def test_other_members_do_not_reuse_an_earlier_mean(train, tmp_path):
    train(mean_of("small", RELEASED))
    assert "other settings (of)" in train(mean_of("small", "run/weights.safetensors"), status=1)


def test_the_start_is_neither_dropped_nor_missing(train, tmp_path, walk):
    stage = mean_of("small", RELEASED)
    assert "start_from is not used" in train(stage, "--start-from", "small", status=1)
    stages, photos = f"{stage}, {{name: l, kind: label}}", write_images(tmp_path / "p", walk[:3])
    assert "needs a trained tiny" in train(stages, "--images", photos, network="tiny", status=1)
