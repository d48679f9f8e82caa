"""The training config: a network and a list of stages."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from superpoint_core.errors import InputError
from superpoint_core.geometry.homographies import HomographyRanges
from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.loading import load_weights
from superpoint_core.settings import Settings, unknown_name
from superpoint_core.training.noise import NOISE_KINDS
from superpoint_core.yaml_files import read_yaml

BUILT_IN_RECIPES = Path(str(files("superpoint_core.training"))) / "recipes"
_Side = Annotated[int, Field(ge=32, le=2048, multiple_of=16)]
_Positive = Annotated[float, Field(gt=0, le=8)]


class _Stage(Settings):
    name: str = Field(pattern=r"^[\w-]+$", description="Names the stage and its folder.")


class TrainingStage(_Stage):
    steps: int = Field(ge=1, description="Optimiser steps.")
    batch_size: int = Field(32, ge=1, description="Samples a step, over all ranks together.")
    width: _Side = Field(320, description="Width of a training image.")
    height: int = Field(240, ge=32, le=2048, multiple_of=8, description="Its height.")
    narrow: bool = Field(
        False, description="Train `superpoint` with fewer channels; a later stage widens it."
    )
    optimiser: Literal["adamw", "muon"] = Field("adamw", description="`muon` learns faster.")
    learning_rate: float = Field(1e-3, gt=0, description="Peak learning rate.")
    weight_decay: float = Field(0, ge=0, description="With 0, AdamW is the paper's Adam.")
    schedule: Literal["constant", "linear"] = Field(
        "constant", description="`linear` warms up, then decays to zero."
    )
    cooldown: float = Field(
        1, gt=0, le=1, description="Share of the steps that `linear` decays in."
    )
    freeze_norms: bool = Field(
        False, description="Keep the batch norms' statistics: faster, and safe for small batches."
    )
    soft_labels: bool = Field(False, description="Spread each label over its four pixels.")
    noise: dict[str, Annotated[float, Field(ge=0, le=4)]] = Field(
        dict.fromkeys(NOISE_KINDS, 1.0), description="Strength of each kind of noise."
    )
    noise_probability: float = Field(0.5, ge=0, le=1, description="Chance of each kind.")
    float16: bool = Field(False, description="Round the finished kernels, to halve the file.")
    checkpoint_every: int = Field(500, ge=1, description="Steps between checkpoints.")
    validate_every: int = Field(2000, ge=1, description="Steps between validations.")

    @field_validator("noise")
    @classmethod
    def _known_noise(cls, noise: dict[str, float]) -> dict[str, float]:
        for kind in noise.keys() - NOISE_KINDS.keys():
            raise ValueError(unknown_name("noise", kind, NOISE_KINDS))
        return noise


class ShapesStage(TrainingStage):
    kind: Literal["shapes"]
    blob_centres: bool = Field(False, description="Label the centres of shapes too.")


class AdaptationSettings(Settings):
    detectors: dict[Literal["network", "corners", "blobs"], _Positive] = Field(
        {"network": 1.0},
        min_length=1,
        description="Weight of each of `network`, `corners` (Shi-Tomasi) and `blobs` (Hessian).",
    )
    homographies: int = Field(100, ge=1, le=10000, description="Warps a scale, identity first.")
    ranges: HomographyRanges = Field(HomographyRanges(), description="Ranges of the warps.")
    scales: tuple[_Positive, ...] = Field((1.0,), min_length=1, description="Sizes to look at.")
    scale_weights: tuple[_Positive, ...] = Field((1.0,), description="One weight for each scale.")
    invert: bool = Field(False, description="Look at every second warp as a negative.")
    warp_batch: int = Field(4, ge=1, description="Warps a forward pass.")
    min_score: float = Field(0.03, ge=0, le=1, description="Lowest score of a label.")
    nms_radius: int = Field(4, ge=1, le=32, description="Labels are farther apart than this.")
    pixels_per_label: int = Field(100, ge=1, description="Caps the density of labels.")
    min_labels: float = Field(10, ge=0, description="Stop below this mean of labels an image.")

    @model_validator(mode="after")
    def _one_weight_a_scale(self) -> "AdaptationSettings":
        if len(self.scales) != len(self.scale_weights):
            raise ValueError("scale_weights needs one weight for each of scales")
        return self


class LabelStage(_Stage, AdaptationSettings):
    kind: Literal["label"]


class LossSettings(Settings):
    descriptor: Literal["dense", "sparse"] = Field(
        "dense", description="The paper's hinge over all cells, or InfoNCE at the labels."
    )
    descriptor_weight: float = Field(1e-4, ge=0, description="The paper's lambda.")
    positive_weight: float = Field(250, ge=0, description="Dense: the paper's lambda_d.")
    positive_margin: float = Field(1, description="Dense: the paper's m_p.")
    negative_margin: float = Field(0.2, description="Dense: the paper's m_n.")
    balanced: bool = Field(
        False, description="Dense: average positives and negatives apart, whatever the image size."
    )
    temperature: float = Field(0.05, gt=0, description="Sparse: softmax temperature.")
    points_per_pair: int = Field(96, ge=1, description="Sparse: most correspondences a pair.")
    matchability: float = Field(
        0, ge=0, le=1, description="Sparse: share of a label's weight that it earns by matching."
    )
    repeatability: float = Field(
        0, ge=0, le=1, description="Share of a label's weight that it earns by being found again."
    )
    agreement_weight: float = Field(
        0, ge=0, description="Weight of the two views' heatmaps peaking at the same places."
    )


class PhotoStage(TrainingStage):
    zoom: tuple[_Positive, _Positive] = Field((1.0, 1.0), description="Range of a sample's zoom.")
    flips: bool = Field(False, description="Mirror and turn photos by right angles.")
    invert: bool = Field(False, description="Make half of the samples from the photo's negative.")


class DistilStage(PhotoStage):
    kind: Literal["distil"]
    teacher: str = Field(min_length=1, description="Weights, or the name of an earlier stage.")
    other_detectors: dict[str, _Positive] = Field(
        {}, description="More such teachers of points, each with its weight beside the first's 1."
    )
    descriptor_teacher: str = Field("", description="The same, if another one teaches descriptors.")
    teacher_scales: tuple[_Positive, ...] = Field(
        (1.0,), min_length=1, description="Its descriptors are averaged over these sizes."
    )
    teacher_views: int = Field(
        1,
        ge=1,
        le=64,
        description="Its heatmap is averaged over this many shifts and quarter turns.",
    )
    two_axes: bool = Field(False, description="Lower its scores on lines and on bare surfaces.")
    score_gain: float = Field(1, gt=0, description="Multiplies its odds of a point in each cell.")
    bare: float = Field(
        0, ge=0, le=1, description="Share of samples with nothing but sensor noise."
    )
    bare_weight: float = Field(0, ge=0, description="Weight of finding no point in those.")
    detector_weight: float = Field(3, ge=0, description="The descriptor's loss has weight 1.")
    ranges: HomographyRanges = Field(HomographyRanges(), description="Ranges of a view's warp.")
    zoom_gap: float = Field(1, ge=1, le=8, description="Largest further zoom between two views.")
    matching_weight: float = Field(
        0, ge=0, description="Weight of InfoNCE between two views, at the teacher's points."
    )
    agreement_weight: float = Field(
        0, ge=0, description="Weight of two views' heatmaps peaking at the same places."
    )
    parallax: float = Field(
        0, ge=0, le=1, description="Chance of a foreground that moves between two views."
    )
    binary_share: float = Field(
        0, ge=0, le=1, description="Share of the 32-byte descriptors in `matching_weight`'s loss."
    )
    sampling_offset: float = Field(
        0,
        ge=0,
        le=8,
        description="`matching_weight`'s loss reads descriptors up to so many px left of and above "
        "their points, as much other code does.",
    )
    companions: dict[str, dict[str, _Positive]] = Field(
        {},
        description="Weights of networks that learn beside it, each with its own teachers of "
        "points and their weights; `{}` for the stage's.",
    )
    mixed_share: float = Field(
        0, ge=0, le=1, description="Share of the two views' losses that is taken between networks."
    )
    consensus_weight: float = Field(
        0, ge=0, description="Weight of each network's outputs being the mean of them all."
    )

    @property
    def detector_shares(self) -> list[dict[str, float]]:
        """Each student's teachers of points, with shares that sum to 1."""
        own = self.other_detectors | {self.teacher: 1 + self.other_detectors.get(self.teacher, 0)}
        each = [own, *(teachers or own for teachers in self.companions.values())]
        return [{name: w / sum(given.values()) for name, w in given.items()} for given in each]

    @property
    def detectors(self) -> list[str]:
        """All teachers of points."""
        further = (name for teachers in self.companions.values() for name in teachers)
        return list(dict.fromkeys([self.teacher, *self.other_detectors, *further]))

    @property
    def views(self) -> int:
        return 2 if self.matching_weight or self.agreement_weight else 1

    @model_validator(mode="after")
    def _every_key_is_used(self) -> "DistilStage":
        if self.views == 1 and (self.parallax or self.zoom_gap > 1):
            raise ValueError("parallax and zoom_gap need two views: set matching_weight")
        if self.binary_share and not self.matching_weight:
            raise ValueError("binary_share is a share of another loss: set matching_weight")
        if self.sampling_offset and not self.matching_weight:
            raise ValueError("sampling_offset is part of another loss: set matching_weight")
        if self.mixed_share and not (self.companions and self.views == 2):
            raise ValueError("mixed_share needs companions, and two views: set matching_weight")
        if self.consensus_weight and not self.companions:
            raise ValueError("consensus_weight needs companions")
        if self.bare_weight and not self.bare:
            raise ValueError("bare_weight needs such samples: set bare")
        return self


class JointStage(PhotoStage):
    kind: Literal["joint"]
    loss: LossSettings = Field(LossSettings(), description="The losses and their weights.")
    ranges: HomographyRanges = Field(
        HomographyRanges(scale=1.2, rotation=25, perspective=0.15),
        description="Ranges of a pair's warps: narrower than for labelling.",
    )
    warp_both: bool = Field(False, description="Warp the first view as well as the second.")
    zoom_gap: float = Field(1, ge=1, le=8, description="Largest further zoom between the views.")
    label_zoom: float = Field(
        0, ge=0, description="Labels teach only in views zoomed less than this; 0 is any."
    )
    thin_labels: bool = Field(False, description="A shrunken view keeps only the best labels.")
    weigh_photos: bool = Field(False, description="Draw a photo more often if it has more labels.")
    occlusion: float = Field(0, ge=0, le=1, description="Chance of covering part of a view.")
    binary_steps: int = Field(
        0,
        ge=0,
        description="Steps that then fit the binary descriptor; with 0 its planes are random.",
    )


class MeanStage(_Stage):
    kind: Literal["mean"]
    of: tuple[str, ...] = Field(
        min_length=2, description="Earlier stages, or weights, that hold one kind of network."
    )

    @field_validator("of")
    @classmethod
    def _each_once(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(names)) < len(names):
            raise ValueError("each may be named only once")
        return names


Stage = Annotated[
    ShapesStage | LabelStage | JointStage | DistilStage | MeanStage, Field(discriminator="kind")
]


class Recipe(Settings):
    version: Literal[1] = Field(1, description="Format version of this file.")
    network: str = Field(
        "small", description="One of the networks in the manual. If left out, `start_from`'s."
    )
    start_from: str = Field("", description="As the setting `weights`; empty starts from scratch.")
    seed: int = Field(0, ge=0, description="Seeds the weights and every sample.")
    short_side: int = Field(480, ge=32, description="Larger photos are shrunk to this.")
    validation_photos: int = Field(32, ge=1, description="Photos held back, at most one in five.")
    stages: tuple[Stage, ...] = Field(min_length=1, description="Run in this order.")

    @model_validator(mode="after")
    def _consistent(self) -> "Recipe":
        if self.network not in ARCHITECTURES:
            raise ValueError(unknown_name("network", self.network, ARCHITECTURES))
        architecture = ARCHITECTURES[self.network]
        if len({stage.name for stage in self.stages}) < len(self.stages):
            raise ValueError("every stage needs a name of its own")
        narrow = [stage.narrow for stage in self.stages if isinstance(stage, TrainingStage)]
        if any(narrow) and (self.network != "superpoint" or self.start_from):
            raise ValueError("narrow is for the network superpoint, with no start_from")
        if narrow != sorted(narrow, reverse=True):
            raise ValueError("narrow stages must come before the others")
        trained, labelled = bool(self.start_from), False
        for stage in self.stages:
            if isinstance(stage, LabelStage):
                if not trained:
                    raise ValueError(f"{stage.name} needs a shapes stage before it, or start_from")
                labelled = True
                continue
            if isinstance(stage, MeanStage):
                trained = True
                continue
            for side in ("height", "width"):
                if getattr(stage, side) % architecture.size_multiple:
                    raise ValueError(
                        f"{stage.name}: {side} must be a multiple of {architecture.size_multiple}"
                    )
            if isinstance(stage, JointStage) and not labelled:
                raise ValueError(f"{stage.name} needs a label stage before it")
            trained = True
        return self


def with_steps(recipe: Recipe, steps: int) -> Recipe:
    """Each stage that trains takes `steps`. A shortened one's `binary_steps` shrink with it."""
    if not any(isinstance(stage, TrainingStage) for stage in recipe.stages):
        raise InputError("--steps does not apply: no stage of this recipe trains")
    stages = [stage.model_dump() for stage in recipe.stages]
    for stage in (stage for stage in stages if "steps" in stage):
        if "binary_steps" in stage:
            in_proportion = -(-stage["binary_steps"] * steps // stage["steps"])
            stage["binary_steps"] = min(stage["binary_steps"], in_proportion)
        stage["steps"] = steps
    return recipe.changed(stages=stages)


def recipe_names() -> list[str]:
    """Without those in `provenance/`, which record how the shipped models were made."""
    return sorted(path.stem for path in BUILT_IN_RECIPES.glob("*.yaml"))


def load_recipe(config: str, **overrides: Any) -> Recipe:
    """`config` is a YAML file or the name of a built-in recipe."""
    built_in = {path.stem: path for path in BUILT_IN_RECIPES.rglob("*.yaml")}
    path = Path(config) if Path(config).is_file() else built_in.get(config)
    if path is None:
        raise InputError(f"{config} is neither a file nor one of {', '.join(recipe_names())}")
    values = {**read_yaml(path), **overrides}
    if "network" not in values and (start := values.get("start_from")):
        values["network"] = load_weights(str(start)).architecture.name
    return Recipe.parse(values, str(path))
