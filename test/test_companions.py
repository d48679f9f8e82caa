"""Networks that learn side by side in a distil stage."""

import numpy as np
import pytest
from support.files import write_images

torch = pytest.importorskip("torch")

from superpoint_core import Extractor
from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.loading import load_weights
from superpoint_core.models.network import Network
from superpoint_core.models.weights import space_of
from superpoint_core.training.distilling import Distiller
from superpoint_core.training.losses import soft_bits
from superpoint_core.training.photos import Photos
from superpoint_core.training.recipe import DistilStage
from superpoint_core.training.teacher import Teacher
from superpoint_core.training.view_samples import ViewSamples

CPU = torch.device("cpu")
STAGE = "kind: distil, steps: 2, batch_size: 1, width: 64, height: 48"


@pytest.fixture
def train(cli, tmp_path, walk):
    def run(*stages, status=0):
        listed = ", ".join(f"{{name: s{i}, {STAGE}, {keys}}}" for i, keys in enumerate(stages))
        (tmp_path / "r.yaml").write_text(f"network: small\nstart_from: small\nstages: [{listed}]")
        photos = write_images(tmp_path / "photos", walk[:3])
        flags = ["--config", tmp_path / "r.yaml", "--images", photos, "--out", tmp_path / "run"]
        return cli("train", *flags, status=status)

    return run


def stage_with(**keys):
    return DistilStage(
        name="d", kind="distil", teacher="small", steps=1, width=128, height=96, **keys
    )


def test_a_companion_learns_and_a_later_stage_goes_on_from_it(train, tmp_path):
    keys = "matching_weight: 1, mixed_share: 0.5, binary_share: 0.5, consensus_weight: 1"
    train(
        f"teacher: small, companions: {{tiny: {{}}}}, {keys}",
        "teacher: s0, companions: {s0/tiny: {s0/tiny: 1}}, learning_rate: 1.0e-12",
    )
    first, second = (load_weights(tmp_path / "run" / s / "tiny.safetensors") for s in ("s0", "s1"))
    kernels = [each.tensors["stem.conv.weight"] for each in (load_weights("tiny"), first, second)]
    assert 1e-4 < np.abs(kernels[1] - kernels[0]).max() < 0.01
    np.testing.assert_allclose(kernels[2], kernels[1], atol=1e-8)
    own = load_weights(tmp_path / "run" / "weights.safetensors")
    assert own.id.startswith("small-") and space_of(own.id) == space_of(second.id)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("companions: {s0/tiny: {}}", "unknown result of an earlier stage 's0/tiny'"),
        ("companions: {tiny: {absent.safetensors: 1}}", "absent.safetensors"),
        ("companions: {small: {}, s0: {}}", "another network"),
        ("companions: {base: {}}", "multiples of 32"),
        ("companions: {LONG: {}}", "descriptors of 256 values, and small has 64"),
        ("descriptor_teacher: LONG, companions: {tiny: {}}", "the teacher's descriptor space"),
        ("descriptor_teacher: LONG, matching_weight: 1, binary_share: 1", "descriptor space"),
        ("binary_share: 0.5", "set matching_weight"),
        ("sampling_offset: 3", "set matching_weight"),
        ("mixed_share: 0.5, matching_weight: 1", "mixed_share needs companions"),
        ("mixed_share: 0.5, companions: {tiny: {}}", "two views"),
        ("consensus_weight: 1", "consensus_weight needs companions"),
    ],
)
def test_a_late_stage_that_cannot_work_is_refused_at_once(train, tmp_path, keys, cause):
    long = tmp_path / "long.safetensors"
    Network(ARCHITECTURES["superpoint"]).to_weights().save(long)
    keys = keys.replace("LONG", str(long))
    assert cause in train("teacher: small", f"teacher: small, {keys}", status=1)
    assert not (tmp_path / "run" / "s0").exists()


def test_each_student_has_its_own_teachers_of_points(photo):
    view, small, tiny = photo[:96, :128] / np.float32(255), *map(load_weights, ("small", "tiny"))
    random = np.random.default_rng(0)
    (first,), (second,) = (
        Teacher(stage_with(), [w], w, CPU).lesson(random, view).heatmaps for w in (small, tiny)
    )
    stage = stage_with(companions={"a": {"tiny": 3, "small": 1}, "b": {}})
    lesson = Teacher(stage, [small, tiny], small, CPU).lesson(np.random.default_rng(0), view)
    np.testing.assert_allclose(lesson.heatmaps, [first, (first + 3 * second) / 4, first], atol=1e-6)


def test_only_the_losses_between_networks_see_a_companion_in_another_space(tmp_path, photo):
    stage = stage_with(companions={"small": {}}, matching_weight=1, consensus_weight=1)
    photos, small = Photos(write_images(tmp_path / "photos", [photo]), 480), load_weights("small")
    samples = ViewSamples(stage, photos, photos.names, seed=1)
    batch = torch.utils.data.default_collate([samples[index] for index in range(4)])
    logits, descriptors = Network.from_weights(small)(batch["images"].flatten(0, 1)[:, None])

    def terms(other, share):
        mixed = stage.changed(mixed_share=share)
        distiller = Distiller(mixed, [small], small, small.architecture, samples, CPU)
        found = distiller.terms(batch, logits.repeat(2, 1, 1, 1), torch.cat([descriptors, other]))
        return found["matching"].item(), found["consensus"].item()

    alike, shuffled = terms(descriptors, 1), descriptors.roll(1, dims=1)
    assert alike[1] == pytest.approx(0, abs=1e-5)
    assert terms(shuffled, 0)[0] == pytest.approx(alike[0], rel=1e-4)
    matching, consensus = terms(shuffled, 1)
    assert matching > 2 * alike[0] and consensus > 0.2


def test_soft_bits_are_the_binary_descriptors(photo):
    features = Extractor(weights="small")(photo)
    planes = torch.tensor(load_weights("small").projection)
    soft = soft_bits(torch.tensor(features.descriptors), planes).numpy()
    assert (np.packbits(soft > 0, axis=1) == features.binary_descriptors).mean() > 0.99
