"""What training on from some weights has changed, on the photos that it did not train on."""

import torch
from torch.utils.data import Dataset

from superpoint_core.errors import InputError
from superpoint_core.geometry.homographies import HomographyRanges
from superpoint_core.models.network import Network
from superpoint_core.models.weights import Weights, space_of
from superpoint_core.training.photos import Photos
from superpoint_core.training.recipe import DistilStage
from superpoint_core.training.samples import Sample
from superpoint_core.training.validation import validate_pairs
from superpoint_core.training.view_samples import ViewSamples

# The same for every recipe. Only its keys for the views are read.
_VIEWS = DistilStage(
    name="comparison",
    kind="distil",
    teacher="none",
    steps=1,
    width=320,
    height=256,
    matching_weight=1,
    ranges=HomographyRanges(crop=1, scale=1.2, rotation=20, perspective=0.15),
    noise={"contrast": 0.6, "brightness": 1, "motion_blur": 1, "defocus": 0.8, "gaussian": 0.5},
    noise_probability=0.3,
)
_TITLES = {
    "repeatability": "found again within 3 px",
    "matching_score": "matched within 3 px",
    "matching_score_1px": "matched within 1 px",
}


def before_and_after(before: Weights, after: Weights, photos: Photos, held_back: int) -> str:
    training, names = photos.split(held_back)
    pairs = ViewSamples(_VIEWS, photos, names, seed=0)
    try:
        old, new = (_figures(weights, pairs) for weights in (before, after))
    except InputError as error:
        return f"there is no comparison with {before.id} on held-back images: {error}"
    images = "the only image, which was trained on"
    if training != names:
        images = f"{len(names)} held-back image{'s' * (len(names) > 1)}"
    lines = [f"Share of points, between warped and noisy views of {images}:"]
    lines += [f"{'':26}before  after"]
    lines += [f"  {_TITLES[name]:24}{old[name]:6.3f} {new[name]:6.3f}" for name in old]
    if sum(new.values()) <= sum(old.values()):
        lines.append(f"The new weights are no better here: keep {before.id}, or train for longer.")
    return "\n".join(lines)


def note_on_maps(before: Weights, after: Weights) -> str:
    """Empty if the two share a descriptor space."""
    if space_of(before.id) == space_of(after.id):
        return ""
    return (
        f"{after.id} has a descriptor space of its own: it cannot use maps, places or "
        f"vocabularies that were made with {before.id}. Make those again."
    )


@torch.no_grad()
def _figures(weights: Weights, pairs: Dataset[Sample]) -> dict[str, float]:
    return validate_pairs(Network.from_weights(weights), pairs)
