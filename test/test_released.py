"""What earlier releases stored still opens.

Commit 3be2ea6 wrote the files in `released/`, and commit fb2743b those in `released/second/`.
`released/third/` is of the release that first saved maps.
"""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML
from support.files import read_results

from superpoint_core import Extractor, Features, match
from superpoint_core.backends.vocabulary_files import read_vocabulary
from superpoint_core.exports.messages import DEFINITIONS, FEATURES_TYPE, MATCHES_TYPE
from superpoint_core.models.loading import load_weights
from superpoint_core.sources import building, demo

RELEASED = Path(__file__).with_name("released")
RELEASED_ID = "small-838f1db41fe0"


def test_recorded_messages_have_todays_fields_and_match_todays_features():
    features, matches = read_results(RELEASED / "track" / "results")
    for message, name in ((features[0], FEATURES_TYPE), (matches[1], MATCHES_TYPE)):
        fields = [field for field in vars(message) if not field.startswith("__")]
        assert fields == DEFINITIONS[name].split()[1::2]
    old = features[0]
    stored = Features(
        keypoints=old.keypoints.reshape(-1, 2),
        scores=old.scores,
        descriptors=old.descriptors.reshape(-1, old.descriptor_size),
        binary_descriptors=old.binary_descriptors.reshape(-1, 32),
        weights_id=old.weights_id,
    )
    fresh = Extractor(weights=old.weights_id)(demo.render(demo.pose_at(0))[0])
    for binary in (False, True):
        found = match(stored, fresh, binary=binary)
        assert len(found) >= 38 and np.abs(found.keypoints - found.previous_keypoints).max() < 0.5


@pytest.mark.parametrize("name", ["dump.yaml", "frontend.yaml"])
def test_parameter_files_keep_their_values_and_the_summary_its_keys(cli, tmp_path, name):
    cli("track", "demo", "--max-frames", 2, "--config", RELEASED / name, "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    (section,) = YAML(typ="safe").load(RELEASED / name).values()
    given = section["ros__parameters"]
    assert summary["mode"] == given["mode"]
    shared = (given.keys() & summary["settings"].keys()) - {"depth_scale"}
    assert len(shared) > 5 and all(summary["settings"][key] == given[key] for key in shared)
    if given["mode"] == "rgbd":  # the dump's 0.001 was for integers, and this depth is in floats
        assert summary["settings"]["depth_scale"] == 1
        before = json.loads((RELEASED / "track" / "summary.json").read_text())
        assert summary.keys() >= before.keys()
        assert summary["settings"].keys() >= before["settings"].keys()


def test_a_training_run_resumes_from_its_checkpoint_and_labels(cli, tmp_path):
    pytest.importorskip("torch")
    from superpoint_core.training.labels import read_labels

    run = shutil.copytree(RELEASED / "run", tmp_path / "run")
    recipe = ["--config", RELEASED / "recipe.yaml", "--images", RELEASED / "photos", "--out", run]
    before = load_weights(run / "shapes" / "weights.safetensors")
    (run / "shapes" / "weights.safetensors").unlink()
    assert "resumes at step 2" in cli("train", *recipe)
    assert load_weights(run / "shapes" / "weights.safetensors").id == before.id
    labels = Path("labels", "0.png.npz")
    assert (run / labels).read_bytes() == (RELEASED / "run" / labels).read_bytes()
    points = read_labels(run / labels)
    np.testing.assert_array_equal(points, np.load(run / labels)["points"])


def test_a_run_that_began_from_the_released_default_goes_on_from_it(cli, tmp_path):
    pytest.importorskip("torch")
    stage = "{name: labels, kind: label, homographies: 1, min_score: 0, min_labels: 0}"
    (tmp_path / "r.yaml").write_text(f"{{network: small, start_from: shipped, stages: [{stage}]}}")
    run = [
        "--config",
        tmp_path / "r.yaml",
        "--images",
        RELEASED / "photos",
        "--out",
        tmp_path / "run",
    ]
    cli("train", *run, "--start-from", RELEASED_ID)
    assert load_weights().id != RELEASED_ID
    assert f"began from {RELEASED_ID}" in cli("train", *run)
    assert "other settings (weights)" in cli(
        "train", *run, "--start-from", load_weights().id, status=1
    )


@pytest.mark.parametrize("name", ["tiny", "small", "base"])
def test_todays_models_localise_in_a_map_of_the_released_one(walk, name):
    mapped, seen = Extractor(weights=RELEASED_ID)(walk[0]), Extractor(weights=name)(walk[6])
    assert mapped.weights_id == RELEASED_ID
    for binary in (False, True):
        found = match(mapped, seen, binary=binary)
        assert found.verified and len(found) > 120


def test_the_second_releases_weights_vocabulary_and_models():
    assert (
        load_weights(RELEASED / "second" / "weights.safetensors").id == "magicpoint_s-838f1d9834cb"
    )
    words = read_vocabulary(RELEASED / "second" / "vocabulary.npz").as_text()
    assert hashlib.sha256(words.encode()).hexdigest().startswith("afa2b965d6b47a8e")
    for name in ("tiny-838f1da7ff8b", "small-838f1d3b59cd", "base-838f1dda4c3d"):
        assert load_weights(name).id == name


def test_the_first_format_of_maps_opens_and_places_one_camera(cli, tmp_path):
    stored, out = RELEASED / "third" / "map.spmap", tmp_path / "out"
    cli("localize", "building", "--mode", "mono", "--max-frames", 6, "--map", stored, "--out", out)
    seconds, *position = np.loadtxt(out / "trajectory.tum")[-1, :4]
    walk = building.short_loop()
    true = np.linalg.inv(walk.pose(0)) @ walk.pose(5)
    assert seconds == 1.5 and np.allclose(position, true[:3, 3], atol=0.05)
