"""The distil stage, and the descriptor space that a student shares with its teacher."""

import cv2
import numpy as np
import pytest
from support.files import write_images

torch = pytest.importorskip("torch")

from superpoint_core import Extractor, InputError, match
from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.loading import load_weights
from superpoint_core.models.network import Network
from superpoint_core.models.weights import binary_space, space_of
from superpoint_core.training.classical import two_axis_share
from superpoint_core.training.distilling import Distiller
from superpoint_core.training.photos import Photos
from superpoint_core.training.recipe import DistilStage
from superpoint_core.training.teacher import Teacher
from superpoint_core.training.view_samples import ViewSamples


def distil(cli, tmp_path, walk, teacher, steps, status=0, keys=""):
    stage = f"name: d, kind: distil, teacher: {teacher}, steps: {steps}, batch_size: 2"
    stage += ", width: 64, height: 64, optimiser: muon, learning_rate: 0.01, noise_probability: 0"
    stage += f", {keys}" if keys else ""
    (tmp_path / "r.yaml").write_text(f"network: tiny\nstages: [{{{stage}}}]")
    photos = write_images(tmp_path / "photos", walk[:3])
    flags = ["--config", tmp_path / "r.yaml", "--images", photos, "--out", tmp_path / "run"]
    return cli("train", *flags, status=status), tmp_path / "run" / "weights.safetensors"


def last(said, loss):
    return float(said.rpartition(f"{loss} ")[2].split()[0].rstrip(","))


def saved(tmp_path, network):
    Network(ARCHITECTURES[network]).to_weights().save(tmp_path / "teacher.safetensors")
    return tmp_path / "teacher.safetensors"


def test_a_student_learns_its_teachers_space(cli, tmp_path, walk):
    said, path = distil(cli, tmp_path, walk, "small", 80, keys="other_detectors: {tiny: 0.5}")
    student, teacher = load_weights(path), load_weights("small")
    assert last(said, "descriptor") < 0.7  # 1 is chance
    assert student.id.startswith("tiny-") and space_of(student.id) == space_of(teacher.id)
    np.testing.assert_array_equal(student.projection, teacher.projection)


def test_longer_descriptors_are_reduced_to_a_space_of_the_students_own(cli, tmp_path, walk):
    teacher = saved(tmp_path, "superpoint_no_norm")
    student = distil(cli, tmp_path, walk, teacher, 1)[1]
    assert space_of(load_weights(student).id) != space_of(load_weights(teacher).id)
    with pytest.raises(InputError, match="different weights"):
        match(Extractor(weights=student)(walk[0]), Extractor()(walk[0]))


def test_a_teacher_without_descriptors_is_refused(cli, tmp_path, walk):
    said, _ = distil(cli, tmp_path, walk, saved(tmp_path, "magicpoint_s"), 1, status=1)
    assert "cannot teach" in said


def test_a_late_stages_missing_teacher_is_named_before_any_training(cli, tmp_path, walk):
    recipe = """
        network: tiny
        stages:
          - {name: first, kind: distil, teacher: small, steps: 1, width: 64, height: 64}
          - {name: second, kind: distil, teacher: absent.safetensors, steps: 1}
    """
    (tmp_path / "r.yaml").write_text(recipe)
    flags = ["--images", write_images(tmp_path / "photos", walk[:3]), "--out", tmp_path / "run"]
    assert "absent.safetensors" in cli("train", "--config", tmp_path / "r.yaml", *flags, status=1)
    assert not (tmp_path / "run" / "first").exists()


def two_views(tmp_path, photo, **keys):
    stage = DistilStage(
        name="d",
        kind="distil",
        teacher="small",
        steps=1,
        width=128,
        height=96,
        matching_weight=1,
        **keys,
    )
    photos = Photos(write_images(tmp_path / "photos", [photo]), 480)
    return ViewSamples(stage, photos, photos.names, seed=1)


def test_a_pairs_losses_are_low_only_where_its_views_correspond(tmp_path, photo):
    keys = {"teacher_views": 2, "two_axes": True, "teacher_scales": (1, 0.6), "parallax": 0.5}
    samples, small = two_views(tmp_path, photo, noise_probability=0, **keys), load_weights("small")
    distiller = Distiller(
        samples.stage, [small], small, small.architecture, samples, torch.device("cpu")
    )
    batch = torch.utils.data.default_collate([samples[index] for index in range(8)])
    outputs = Network.from_weights(small)(batch["images"].flatten(0, 1)[:, None])
    right = distiller.terms(batch, *outputs)
    wrong = distiller.terms(batch | {"partners": batch["partners"] + 12}, *outputs)
    assert right["descriptor"] < 0.3 and right["detector"] == wrong["detector"]
    assert right["matching"] < 0.7 * wrong["matching"] and right["agreement"] < wrong["agreement"]


def test_a_bare_view_gives_the_student_grain_and_the_teacher_nothing(tmp_path, photo):
    sample = two_views(tmp_path, photo, bare=1, noise_probability=0)[0]
    assert np.diff(sample["clean"]).std() < 0.002 < np.diff(sample["images"]).std()


def test_keys_that_need_two_views_are_refused_with_one(cli, tmp_path, walk):
    said, _ = distil(cli, tmp_path, walk, "small", 1, status=1, keys="parallax: 0.5")
    assert "need two views" in said


@pytest.mark.parametrize("index", range(4))
def test_partners_show_the_same_thing_despite_a_foreground(tmp_path, photo, index):
    sample = two_views(tmp_path, cv2.GaussianBlur(photo, (0, 0), 2), parallax=1)[index]
    (first, second), partners = sample["clean"], sample["partners"]
    seen = ((partners >= 0) & (partners <= (127, 95))).all(axis=2)
    errors = np.abs(cv2.remap(second, partners, None, cv2.INTER_LINEAR) - first)[seen]
    assert seen.mean() > 0.2 and np.quantile(errors, 0.9) < 0.02


def test_points_in_bare_views_alone_are_penalised(tmp_path, photo):
    samples, small = two_views(tmp_path, photo, bare=0.5, bare_weight=2), load_weights("small")
    distiller = Distiller(
        samples.stage, [small], small, small.architecture, samples, torch.device("cpu")
    )
    batch = torch.utils.data.default_collate([samples[index] for index in range(6)])
    logits, descriptors = torch.zeros(12, 65, 12, 16), torch.rand(12, 64, 12, 16)
    share = batch["is_bare"].float().mean().item()
    assert 0 < share < 1
    assert distiller.terms(batch, logits, descriptors)["bare"].item() == pytest.approx(
        share * np.log(64 / 0.004), rel=1e-4
    )
    logits[batch["is_bare"].repeat_interleave(2), 64] = 10
    assert distiller.terms(batch, logits, descriptors)["bare"] == 0


def test_only_a_corner_is_fixed_on_two_axes():
    image = np.zeros((64, 64), np.float32)
    image[32:, 32:] = 0.5
    share = two_axis_share(image)
    assert share[32, 32] > 0.9 and share[32, 54] < 0.01 and share[10, 10] < 0.01


def test_detectors_are_averaged_by_their_weights(tmp_path, photo):
    view, small, tiny = photo[:96, :128] / np.float32(255), *map(load_weights, ("small", "tiny"))
    stage, cpu = two_views(tmp_path, photo).stage, torch.device("cpu")
    random = np.random.default_rng(0)
    first, second = (
        Teacher(stage, [w], w, cpu).lesson(random, view).heatmaps for w in (small, tiny)
    )
    both = Teacher(stage.changed(other_detectors={"tiny": 3}), [small, tiny], small, cpu)
    heatmap = both.lesson(np.random.default_rng(0), view).heatmaps
    np.testing.assert_allclose(heatmap, (first + 3 * second) / 4, atol=1e-6)


def test_shorter_descriptors_are_embedded_in_a_space_of_the_students_own(tmp_path, walk):
    stage = DistilStage.parse({"name": "a", "kind": "distil", "teacher": "tiny", "steps": 1})
    teacher, image = load_weights("tiny"), walk[0][None, :96, :128] / np.float32(255)
    longer, same = (
        Distiller(stage, [teacher], teacher, ARCHITECTURES[name], [], torch.device("cpu"))
        for name in ("superpoint", "tiny")
    )
    embedded, original = (each._targets(image, seed=0)[3][0] for each in (longer, same))
    assert embedded.shape[1] == 256 and original.shape[1] == 64
    torch.testing.assert_close(embedded @ embedded.T, original @ original.T, atol=1e-4, rtol=0)
    student = longer.graduate(Network(ARCHITECTURES["superpoint"]).to_weights())
    assert student.space != space_of(teacher.id) == binary_space(student.space)
    assert longer.graduate(Network(student.architecture).to_weights()).space == student.space
    sides = embedded.numpy() @ student.projection, original.numpy() @ teacher.projection
    np.testing.assert_allclose(*sides, atol=1e-4)
