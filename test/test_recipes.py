"""The built-in recipes, run for a step or two; and the manifest of their photos."""

import csv
import hashlib
import re
import subprocess

import pytest

torch = pytest.importorskip("torch")
from support.files import write_images

from superpoint_core import InputError
from superpoint_core.models.loading import load_weights
from superpoint_core.models.weights import space_of
from superpoint_core.training import comparison, distilling, pipeline, validation
from superpoint_core.training.manifest import MANIFEST, lay_out
from superpoint_core.training.photos import Photos
from superpoint_core.training.ranks import join_ranks
from superpoint_core.training.recipe import (
    Recipe,
    TrainingStage,
    load_recipe,
    recipe_names,
    with_steps,
)


@pytest.fixture
def photos(tmp_path, monkeypatch, photo):
    monkeypatch.setattr(validation, "_SAMPLES", 3)
    monkeypatch.setattr(pipeline, "_CALIBRATION_IMAGES", 2)
    monkeypatch.setattr(distilling, "_SAMPLED_VIEWS", 1)
    return write_images(tmp_path / "photos", [photo[y : y + 96, 150:278] for y in (0, 100, 300)])


def run_briefly(name, photos, out):
    recipe = with_steps(load_recipe(name), 2)
    stages = [
        stage.changed(batch_size=1, width=64, height=64)
        if isinstance(stage, TrainingStage)
        else stage.changed(min_score=0, homographies=2)
        for stage in recipe.stages
    ]
    with join_ranks("cpu") as ranks:
        result = pipeline.run_recipe(recipe.changed(stages=stages), Photos(photos, 480), out, ranks)
    return load_weights(result)


def test_from_scratch_reads_only_its_own_stages_and_repeats(photos, tmp_path):
    recipe = load_recipe("from_scratch")
    assert not recipe.start_from and not pipeline.outside_weights(recipe, recipe.stages)
    first, second = (run_briefly("from_scratch", photos, tmp_path / run) for run in "ab")
    assert first.id == second.id and first.architecture.name == "small"
    teacher = load_weights(tmp_path / "a" / "joint_2" / "weights.safetensors")
    assert first.id != teacher.id and space_of(first.id) == space_of(teacher.id)


@pytest.mark.parametrize("name", ["paper_distilled", "paper_further"])
def test_the_papers_network_ends_at_full_width_in_the_shipped_ones_space(photos, tmp_path, name):
    trained, shipped = run_briefly(name, photos, tmp_path / "run"), load_weights("paper")
    assert trained.architecture == shipped.architecture and trained.id != shipped.id
    assert space_of(trained.id) == space_of(shipped.id)


@pytest.mark.parametrize(
    ("keys", "narrow", "cause"),
    [
        ({"network": "small"}, [True], "for the network superpoint"),
        ({"network": "superpoint", "start_from": "paper"}, [True], "no start_from"),
        ({"network": "superpoint"}, [False, True], "before the others"),
    ],
)
def test_narrow_stages_that_cannot_work_are_refused(keys, narrow, cause):
    stages = [{"name": f"{n}", "kind": "shapes", "steps": 1, "narrow": n} for n in narrow]
    with pytest.raises(InputError, match=cause):
        Recipe.parse({"stages": stages, **keys})


def test_the_recipes_of_the_shipped_models_keep_their_names_out_of_the_way():
    names = ("shipped", "tiny", "small", "base", "family", "family_small", "family_mean")
    assert all(load_recipe(name).stages and name not in recipe_names() for name in names)


def test_fine_tuning_takes_steps_and_reports(cli, photos, tmp_path):
    flags = ["--images", photos, "--out", tmp_path / "run", "--steps", 2, "--start-from", "tiny"]
    said = cli("train", "--config", "finetune", *flags)
    state = torch.load(tmp_path / "run" / "joint" / "checkpoint.pt", weights_only=True)
    assert state["step"] == 2 and "1 held-back image:" in said
    assert re.search(r"matched within 3 px +0\.\d{3} +0\.\d{3}", said)
    assert (
        f"cannot use maps, places or vocabularies that were made with {load_weights('tiny').id}"
        in said
    )


def test_the_comparison_tells_better_from_worse(photos):
    good = load_weights("tiny")
    untrained, folder = pipeline.Network(good.architecture).to_weights(), Photos(photos, 480)
    assert "no better" in comparison.before_and_after(good, untrained, folder, 1)
    said = comparison.before_and_after(untrained, good, folder, 1)
    before, after = map(float, re.search(r"matched within 3 px +(\S+) +(\S+)", said).groups())
    assert "no better" not in said and after > 2 * before
    assert not comparison.note_on_maps(good, load_weights("small"))


def test_the_manifest_gives_each_photo_a_source_a_checksum_and_terms():
    with MANIFEST.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len({row["file"] for row in rows}) == 2483
    for row in rows:
        assert re.fullmatch("[0-9a-f]{64}", row["sha256"])
        assert all(row[key] for key in ("repository", "commit", "path", "set", "licence"))


def test_photos_are_laid_out_from_clones_and_every_gap_is_named(tmp_path, photo):
    clone = write_images(tmp_path / "clones" / "a" / "b", [photo.repeat(2, 0).repeat(2, 1)])
    (source,) = clone.iterdir()
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "photo"]):
        subprocess.run(["git", "-C", clone, *command], check=True, capture_output=True)
    checksum = hashlib.sha256(source.read_bytes()).hexdigest()
    (tmp_path / "photos.csv").write_text(
        "file,repository,commit,path,sha256\n"
        f"set/good.jpg,a/b,HEAD,{source.name},{checksum}\n"
        f"changed.jpg,a/b,HEAD,{source.name},{checksum[::-1]}\n"
        f"gone.jpg,a/b,HEAD,gone.png,{checksum}\n"
        f"elsewhere.jpg,c/d,HEAD,{source.name},{checksum}\n"
    )
    changed, gone, absent = lay_out(tmp_path / "photos.csv", tmp_path / "clones", tmp_path / "out")
    assert "another checksum" in changed and "does not hold HEAD:gone.png" in gone
    assert "git clone --bare https://github.com/c/d" in absent
    written = Photos(tmp_path / "out", 2000)
    assert written.names == ["set/good.jpg"] and min(written.load("set/good.jpg").shape) == 480


def test_frozen_norms_keep_their_statistics_and_compute_the_same(photos, tmp_path, photo):
    start, image = load_weights("tiny"), torch.tensor(photo[None, None, :64, :64]) / 255
    stage = {"name": "a", "kind": "shapes", "steps": 2, "batch_size": 2, "width": 64, "height": 64}
    stages = [stage | {"freeze_norms": True, "validate_every": 1}]
    recipe = Recipe.parse({"network": "tiny", "start_from": "tiny", "stages": stages})
    with join_ranks("cpu") as ranks:
        after = load_weights(pipeline.run_recipe(recipe, None, tmp_path / "run", ranks))
    for name, same in {"stem.norm.running_mean": True, "stem.norm.weight": False}.items():
        assert (after.tensors[name] == start.tensors[name]).all() == same
    stem = pipeline.Network.from_weights(after).stem
    wanted = stem(image)
    stem.train().norm.eval()
    torch.testing.assert_close(stem(image), wanted, atol=1e-4, rtol=1e-4)
