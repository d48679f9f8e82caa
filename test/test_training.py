import json
import socket
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

torch = pytest.importorskip("torch")
from support import SUPERPOINT
from support.files import write_bag, write_images
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from superpoint_core import Extractor, InputError
from superpoint_core.evaluation.metrics import pairwise_distances
from superpoint_core.geometry.homographies import area_ratio, warp_points
from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.loading import load_weights
from superpoint_core.models.network import Network
from superpoint_core.sources import demo
from superpoint_core.training import adaptation
from superpoint_core.training.labels import read_labels
from superpoint_core.training.loop import learning_rate_at
from superpoint_core.training.objective import objective
from superpoint_core.training.optimisers import orthogonalised
from superpoint_core.training.photos import Photos
from superpoint_core.training.projection import with_fitted_projection
from superpoint_core.training.recipe import (
    BUILT_IN_RECIPES,
    AdaptationSettings,
    JointStage,
    ShapesStage,
    load_recipe,
)
from superpoint_core.training.samples import PairSamples
from superpoint_core.training.validation import extract_views

SMALL = {"batch_size": 4, "width": 64, "height": 64}
SHAPES = {"name": "shapes", "kind": "shapes", "steps": 4, **SMALL}
LABEL = {"name": "label", "kind": "label", "homographies": 2, "min_score": 1e-5, "min_labels": 1}
SPARSE = {
    "descriptor": "sparse",
    "descriptor_weight": 1,
    "matchability": 0.5,
    "agreement_weight": 1,
}
JOINT = {"name": "joint", "kind": "joint", "steps": 4, "loss": SPARSE, "soft_labels": True, **SMALL}
JOINT["binary_steps"] = 4
MUON = {"optimiser": "muon", "schedule": "linear", "cooldown": 0.5}


@pytest.fixture
def photos(tmp_path):
    names = ("astronaut.png", "coffee.png", "chelsea.png", "rocket.jpg", "gravel.png")
    folder = write_images(
        tmp_path / "photos", [demo.photograph(n)[100:220, 100:250] for n in names]
    )
    (folder / "broken.jpg").write_text("not a photo")
    return folder


@pytest.fixture
def recipe(tmp_path):
    def write(*stages, **settings):
        (tmp_path / "recipe.yaml").write_text(json.dumps({"stages": stages, **settings}))
        return ["train", "--config", tmp_path / "recipe.yaml"]

    return write


def curve(folder, tag):
    return [event.value for event in EventAccumulator(str(folder)).Reload().Scalars(tag)]


@pytest.mark.parametrize("name", [path.stem for path in BUILT_IN_RECIPES.rglob("*.yaml")])
def test_built_in_recipes_load(name):
    assert load_recipe(name).stages


def test_a_whole_recipe_then_its_guards(cli, recipe, photos, tmp_path, photo):
    arguments = [*recipe(SHAPES, LABEL, JOINT), "--images", photos, "--out", tmp_path / "run"]
    assert "run stage shapes first" in cli(*arguments, "--stage", "joint", status=1)
    cli(*arguments, "--stage", "shapes")
    assert not (tmp_path / "run" / "label").exists()
    said = cli(*arguments)
    assert "broken.jpg" in said and "points an image" in said and "matching_score" in said
    extractor = Extractor(weights=tmp_path / "run" / "weights.safetensors", min_score=0)
    assert "int8" in repr(extractor) and len(extractor(photo))
    assert curve(tmp_path / "run" / "joint", "train/negative_similarity")
    recipe(SHAPES, LABEL, JOINT | {"steps": 5})
    assert "other settings (steps)" in cli(*arguments, status=1)


def test_fitted_planes_are_stored_named_and_checked(cli, photos, tmp_path):
    cli("adapt", photos, "--homographies", 1, "--out", tmp_path / "labels")
    stage, folder = load_recipe("shipped").stages[-1], Photos(photos, 480)
    samples = PairSamples(stage, folder, folder.names, tmp_path / "labels", seed=1)
    random_planes = replace(load_weights(), stored_projection=None)
    with_fitted_projection(random_planes, samples, 100).save(tmp_path / "fitted.safetensors")
    fitted = load_weights(tmp_path / "fitted.safetensors")
    assert fitted.id != random_planes.id

    def correct_matches(weights):
        count = 0
        for sample in map(samples.__getitem__, range(25)):
            with torch.no_grad():
                views = extract_views(Network.from_weights(weights), sample["images"], 0, True, 150)
            (first, a), (second, b) = views
            a, b = (np.sign(descriptors @ weights.projection) for descriptors in (a, b))
            errors = warp_points(first, sample["homography"]) - second[(a @ b.T).argmax(axis=1)]
            count += (np.hypot(*errors.T) < 2.5).sum()
        return count

    assert correct_matches(fitted) > correct_matches(random_planes)
    stored, planes = (tmp_path / "fitted.safetensors").read_bytes(), fitted.projection.tobytes()
    (tmp_path / "fitted.safetensors").write_bytes(stored.replace(planes, bytes(4) + planes[4:]))
    with pytest.raises(InputError, match="damaged"):
        load_weights(tmp_path / "fitted.safetensors")


def test_zoomed_pairs_keep_their_geometry_and_thin_their_labels(cli, photos, tmp_path):
    cli("adapt", photos, "--homographies", 1, "--out", tmp_path / "labels")
    still = {"crop": 1, "translation": 0, "scale": 1, "rotation": 0, "perspective": 0}
    stage = JointStage.parse(JOINT | {"ranges": still, "warp_both": True, "zoom_gap": 3})
    folder, size = Photos(photos, 480), (stage.width, stage.height)
    plain, thinned = (
        PairSamples(stage.changed(thin_labels=thin), folder, folder.names, tmp_path / "labels", 1)
        for thin in (False, True)
    )
    zooms = []
    for sample in map(plain.__getitem__, range(30)):
        first, second = sample["points"][:, sample["visible"].all(axis=0)]
        np.testing.assert_allclose(warp_points(first, sample["homography"]), second, atol=0.01)
        zooms.append(area_ratio(sample["homography"], size) ** 0.5)
    assert 1 / 3 < min(zooms) < 1 / 2 and 2 < max(zooms) < 3
    shrunk = int(np.argmin(zooms))
    assert thinned[shrunk]["visible"][1].sum() < 0.7 * plain[shrunk]["visible"][1].sum()


def test_a_misspelt_recipe_key_is_named(cli, recipe, tmp_path):
    assert "'learning_rate'" in cli(
        *recipe(SHAPES | {"learning_rat": 1}), "--out", tmp_path, status=1
    )


def test_the_papers_loss_falls_on_the_papers_network(cli, photos, tmp_path):
    cli("adapt", photos, "--homographies", 1, "--out", tmp_path / "labels")
    stage = load_recipe("paper").stages[-1].changed(width=48, height=48)
    folder = Photos(photos, 480)
    samples = PairSamples(stage, folder, folder.names, tmp_path / "labels", seed=1)
    batch = torch.utils.data.default_collate([samples[0]])
    torch.manual_seed(0)
    network = Network(ARCHITECTURES["superpoint"])
    optimiser, history = torch.optim.Adam(network.parameters(), stage.learning_rate), []
    for _ in range(20):
        history.append(objective(stage, batch, *network(batch["images"].flatten(0, 1)[:, None])))
        optimiser.zero_grad()
        history[-1]["loss"].backward()
        optimiser.step()
    assert all(history[-1][term] < history[0][term] / 2 for term in ("detector", "descriptor"))


def test_muon_keeps_directions_and_evens_out_their_sizes(rng):
    left, _, right = np.linalg.svd(rng.normal(size=(8, 30)), full_matrices=False)
    matrix = torch.tensor(left * np.geomspace(1, 0.02, 8) @ right, dtype=torch.float32)
    inner = left.T @ orthogonalised(matrix.T).numpy().T @ right.T
    np.testing.assert_allclose(inner, np.eye(8), atol=0.35)
    np.testing.assert_allclose(inner, np.diag(inner.diagonal()), atol=0.01)


def test_the_learning_rate_warms_up_holds_and_cools_down():
    stage = ShapesStage.parse(SHAPES | MUON | {"steps": 4000, "learning_rate": 1})
    rates = [learning_rate_at(stage, step) for step in (99, 200, 2000, 3000)]
    assert rates == [0.5, 1, 1, 0.5]


def test_a_killed_run_resumes_to_the_same_weights(recipe, tmp_path):
    command = [*SUPERPOINT, *recipe(SHAPES | MUON | {"steps": 60, "checkpoint_every": 5}), "--out"]
    subprocess.run([*command, tmp_path / "whole"], check=True)
    with subprocess.Popen([*command, tmp_path / "killed"]) as process:
        while process.poll() is None and not (tmp_path / "killed/shapes/checkpoint.pt").exists():
            time.sleep(0.005)
        process.kill()
    resumed = subprocess.run([*command, tmp_path / "killed"], capture_output=True, text=True)
    assert "resumes at step" in resumed.stderr
    whole, killed = (
        load_weights(tmp_path / run / "weights.safetensors") for run in ("whole", "killed")
    )
    assert whole.id == killed.id


def test_two_ranks_share_labelling_and_training(cli, recipe, photos, tmp_path):
    arguments = [*recipe(LABEL, JOINT, start_from="shipped"), "--images", photos, "--out"]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    torchrun = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
    ]
    subprocess.run(
        [*torchrun, "-m", "superpoint_core", *arguments, tmp_path / "two"], check=True, timeout=300
    )
    cli(*arguments, tmp_path / "one", "--stage", "label")
    labels = list((tmp_path / "one" / "label").glob("*.npz"))
    assert len(labels) == 5
    for path in labels:
        shared = read_labels(tmp_path / "two" / "label" / path.name)
        np.testing.assert_allclose(shared[:10], read_labels(path)[:10], atol=0.01)
    assert load_weights(tmp_path / "two" / "weights.safetensors").id != load_weights().id


def test_fine_tuning_from_a_bag(cli, recipe, walk, tmp_path):
    bag = write_bag(tmp_path / "bag", {"/image": [image[100:200, 200:360] for image in walk]})
    cli(
        *recipe(LABEL, JOINT, start_from="shipped"),
        "--images",
        bag,
        "--frames",
        4,
        "--out",
        tmp_path / "run",
    )
    assert len(list((tmp_path / "run" / "label").glob("*.npz"))) == 4
    assert (tmp_path / "run" / "weights.safetensors").exists()


def test_labelling_resumes_and_stops_on_collapse(cli, photos, tmp_path):
    arguments = ["adapt", photos, "--homographies", 2, "--out"]
    cli(*arguments, tmp_path / "labels")
    kept, redone = sorted((tmp_path / "labels").glob("*.npz"))[:2]
    written, points = kept.stat().st_mtime_ns, read_labels(redone)
    redone.unlink()
    cli(*arguments, tmp_path / "labels")
    assert kept.stat().st_mtime_ns == written
    np.testing.assert_array_equal(read_labels(redone), points)
    assert "collapsed" in cli(*arguments, tmp_path / "none", "--min-score", 1, status=1)


def test_adaptation_of_a_covariant_detector_returns_its_response(monkeypatch, rng):
    monkeypatch.setattr(adaptation, "_detect", lambda _, views, __: np.stack(views))
    network, image = (
        Network.from_weights(load_weights()),
        np.tile(np.arange(100, 200, dtype=np.uint8), (90, 1)),
    )

    def adapted(**settings):
        parsed = AdaptationSettings.parse({"homographies": 12, **settings})
        return adaptation.adapted_heatmap(network, image, parsed, rng)[8:-8, 8:-8] * 255

    # Without the valid-pixel masks the rim, which many warps crop away, would come out darker.
    np.testing.assert_allclose(adapted(), image[8:-8, 8:-8], atol=0.5)
    np.testing.assert_allclose(
        adapted(scales=[1, 0.5], scale_weights=[0.3, 0.6]), image[8:-8, 8:-8] * 0.6, atol=1
    )


def test_one_homography_is_the_plain_detector(rng, photo):
    settings = AdaptationSettings.parse({"homographies": 1, "nms_radius": 3})
    points, _ = adaptation.label_image(Network.from_weights(load_weights()), photo, settings, rng)
    plain = Extractor(precision="fp32")(photo).keypoints
    assert (pairwise_distances(points[:200], plain).min(axis=1) < 0.01).mean() > 0.95


def test_pairs_are_related_by_their_homography(cli, photos, tmp_path):
    cli("adapt", photos, "--homographies", 1, "--out", tmp_path / "labels")
    stage, folder = (
        load_recipe("shipped").stages[-1].changed(noise={}, occlusion=0),
        Photos(photos, 480),
    )
    sample = PairSamples(stage, folder, folder.names, tmp_path / "labels", seed=1)[0]
    first, second = sample["points"][:, sample["visible"].all(axis=0)]
    assert len(first) > 10
    np.testing.assert_allclose(warp_points(first, sample["homography"]), second, atol=0.01)
    greys = [
        image[tuple(np.rint(p).astype(int).T[::-1])]
        for image, p in zip(sample["images"], (first, second), strict=True)
    ]
    assert np.corrcoef(*greys)[0, 1] > 0.9
    with pytest.raises(InputError, match="no labels"):
        PairSamples(stage, folder, folder.names, tmp_path / "elsewhere", seed=1)
