"""Runs a recipe's stages in order. A finished stage is skipped and an interrupted one resumes."""

import json
import logging
from functools import partial
from pathlib import Path

import torch
from torch.utils.data import Dataset

from superpoint_core.engines.base import padded_side
from superpoint_core.engines.calibration import calibrated
from superpoint_core.errors import InputError
from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.loading import MODEL_NAMES, load_weights, shipped_ids
from superpoint_core.models.network import Network
from superpoint_core.models.weights import Weights
from superpoint_core.settings import unknown_name
from superpoint_core.training.averaging import mean_weights
from superpoint_core.training.distilling import Distiller
from superpoint_core.training.family import Family
from superpoint_core.training.growing import grown
from superpoint_core.training.labels import label_photos
from superpoint_core.training.loop import StageTrainer
from superpoint_core.training.named_weights import outside_weights, teacher_names
from superpoint_core.training.photos import Photos, name_seed
from superpoint_core.training.projection import with_fitted_projection
from superpoint_core.training.ranks import Ranks
from superpoint_core.training.recipe import (
    DistilStage,
    JointStage,
    LabelStage,
    MeanStage,
    Recipe,
    ShapesStage,
    TrainingStage,
)
from superpoint_core.training.run_folder import claim_folder, recorded_settings
from superpoint_core.training.samples import PairSamples, Sample, ShapeSamples
from superpoint_core.training.validation import validate_pairs, validate_shapes
from superpoint_core.training.view_samples import ViewSamples

WEIGHTS_NAME = "weights.safetensors"
_CALIBRATION_IMAGES = 128
_VALIDATION_SEED = 0
_NARROW = ARCHITECTURES["superpoint_narrow"]
log = logging.getLogger(__name__)


def run_recipe(
    recipe: Recipe,
    photos: Photos | None,
    out: Path,
    ranks: Ranks,
    only_stage: str | None = None,
    workers: int = 0,
) -> Path:
    """Returns what the last stage made: a weights file or a folder of labels."""
    names = [stage.name for stage in recipe.stages]
    if only_stage is not None and only_stage not in names:
        raise InputError(unknown_name("stage", only_stage, names))
    stages = recipe.stages[: names.index(only_stage) + 1] if only_stage else recipe.stages
    if photos is None and not all(isinstance(stage, ShapesStage | MeanStage) for stage in stages):
        raise InputError("this recipe learns from photos: give --images FOLDER, a bag or a video")
    weights, labels, result = _initial_weights(recipe, out), out, out
    known = outside_weights(recipe, stages)
    for stage in stages:
        folder, seed = out / stage.name, name_seed(f"{recipe.seed} {stage.name}")
        result = folder if isinstance(stage, LabelStage) else folder / WEIGHTS_NAME
        if only_stage not in (None, stage.name) and not result.exists():
            raise InputError(f"stage {only_stage} needs {result}: run stage {stage.name} first")
        if isinstance(stage, LabelStage):
            assert photos is not None
            mean = label_photos(weights, photos, stage, folder, seed, ranks)
            if ranks.leads:
                log.info("%s: %.0f points an image", stage.name, mean)
            labels = folder
            continue
        if isinstance(stage, MeanStage):
            mean_of = {name: known[name] for name in stage.of}
            known[stage.name] = _saved_mean(mean_of, result, ranks)
            if known[stage.name].architecture == weights.architecture:
                weights = known[stage.name]
            continue
        if weights.architecture == _NARROW and recipe.network != _NARROW.name and not stage.narrow:
            torch.manual_seed(recipe.seed)
            weights = grown(weights, ARCHITECTURES[recipe.network])
        settings = stage.model_dump_json(exclude={"checkpoint_every", "validate_every"})
        identity = {"network": recipe.network, "seed": recipe.seed, "weights": weights.id}
        teachers, companions = [], []
        if isinstance(stage, DistilStage):
            teachers = [known[name] for name in teacher_names(stage)]
            companions = [known[name] for name in stage.companions]
            identity["teachers"] = [teacher.id for teacher in teachers]
            identity["companion_ids"] = [companion.id for companion in companions]
        claim_folder(folder, identity | json.loads(settings), ranks)
        if not result.exists():
            if isinstance(stage, DistilStage):
                assert photos is not None
                students = [Network.from_weights(each) for each in (weights, *companions)]
                learner = Family(students) if companions else students[0]
                distilling = StageTrainer(learner, stage, folder, seed, ranks)
                _distil(distilling, students, teachers, recipe, photos, workers)
            else:
                trainer = StageTrainer(Network.from_weights(weights), stage, folder, seed, ranks)
                _train(trainer, recipe, photos, labels, workers)
        ranks.wait_for_all()
        weights = known[stage.name] = load_weights(result)
        for name in (companion.architecture.name for companion in companions):
            known[f"{stage.name}/{name}"] = load_weights(folder / f"{name}.safetensors")
    return result


def _saved_mean(members: dict[str, Weights], result: Path, ranks: Ranks) -> Weights:
    mean = mean_weights(members)
    claim_folder(result.parent, {"of": [each.id for each in members.values()]}, ranks)
    if ranks.leads and not result.exists():
        mean.save(result)
    ranks.wait_for_all()
    return load_weights(result)


def _initial_weights(recipe: Recipe, out: Path) -> Weights:
    architecture = ARCHITECTURES[recipe.network]
    torch.manual_seed(recipe.seed)
    if not recipe.start_from:
        narrow = any(isinstance(stage, TrainingStage) and stage.narrow for stage in recipe.stages)
        return Network(_NARROW if narrow else architecture).to_weights()
    weights = start_of(recipe, out)
    if weights.architecture == architecture:
        return weights
    if (weights.architecture.name, recipe.network) == ("small", "base"):
        return grown(weights, architecture)
    raise InputError(
        f"{recipe.start_from} holds the network {weights.architecture.name}, "
        f"but the recipe's network is {recipe.network}"
    )


def start_of(recipe: Recipe, out: Path) -> Weights:
    """A model's name may have moved on since the run in `out` began under an earlier release."""
    source, folder = recipe.start_from, out / recipe.stages[0].name
    weights, begun = load_weights(source), str((recorded_settings(folder) or {}).get("weights"))
    if source in ("shipped", *MODEL_NAMES) and begun != weights.id and begun in shipped_ids():
        earlier = load_weights(begun)
        if earlier.architecture == weights.architecture:
            log.warning(
                "this run began from %s, so it goes on from that, not %s", begun, weights.id
            )
            return earlier
    return weights


def _train(
    trainer: StageTrainer[Network],
    recipe: Recipe,
    photos: Photos | None,
    labels: Path,
    workers: int,
) -> None:
    stage = trainer.stage
    samples: ShapeSamples | PairSamples
    if isinstance(stage, ShapesStage):
        samples = ShapeSamples(stage, trainer.seed)
        validate = partial(validate_shapes, samples=ShapeSamples(stage, _VALIDATION_SEED))
    else:
        assert photos is not None and isinstance(stage, JointStage)
        training, held_back = photos.split(recipe.validation_photos)
        samples = PairSamples(stage, photos, training, labels, trainer.seed)
        multiple = trainer.network.architecture.size_multiple
        larger = stage.changed(width=320, height=padded_side(240, multiple), occlusion=0)
        try:
            checks = PairSamples(larger, photos, held_back, labels, _VALIDATION_SEED)
        except InputError:
            log.warning("no held-back photo is readable, so validation uses training photos")
            checks = PairSamples(larger, photos, training, labels, _VALIDATION_SEED)
        validate = partial(validate_pairs, samples=checks)
    trainer.run(samples, validate, workers)
    if trainer.ranks.leads:
        weights = _finished(trainer.network, stage)
        if isinstance(stage, JointStage) and stage.binary_steps:
            assert photos is not None
            views = stage.changed(width=384, height=384)
            pairs = PairSamples(views, photos, training, labels, trainer.seed + 1)
            weights = with_fitted_projection(weights, pairs, stage.binary_steps)
        _save(weights, samples, trainer.folder / WEIGHTS_NAME)


def _distil(
    trainer: StageTrainer[Network | Family],
    students: list[Network],
    teachers: list[Weights],
    recipe: Recipe,
    photos: Photos,
    workers: int,
) -> None:
    stage, (*detectors, describer) = trainer.stage, teachers
    assert isinstance(stage, DistilStage)
    training, held_back = photos.split(recipe.validation_photos)
    samples = ViewSamples(stage, photos, training, trainer.seed)
    checks = ViewSamples(stage, photos, held_back, _VALIDATION_SEED)
    student = students[0].architecture
    distiller = Distiller(stage, detectors, describer, student, samples, trainer.ranks.device)
    trainer.objective = distiller.terms
    trainer.run(samples, partial(distiller.validate, samples=checks), workers)
    if trainer.ranks.leads:
        names = [WEIGHTS_NAME, *(f"{each.architecture.name}.safetensors" for each in students[1:])]
        # The stage's own weights come last, since they mark it as finished.
        for network, name in reversed(list(zip(students, names, strict=True))):
            _save(distiller.graduate(_finished(network, stage)), samples, trainer.folder / name)


def _finished(network: Network, stage: TrainingStage) -> Weights:
    weights = network.to_weights()
    return weights.with_float16_kernels() if stage.float16 else weights


def _save(weights: Weights, samples: Dataset[Sample], path: Path) -> None:
    images = (samples[index]["images"][0] for index in range(_CALIBRATION_IMAGES))
    calibrated(weights, images).save(path)
