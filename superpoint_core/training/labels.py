"""Labelling a folder of photos into a folder of label files: resumable and sharded."""

import json
import logging
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from tqdm import tqdm

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.files import atomic_path
from superpoint_core.geometry.homographies import size_of
from superpoint_core.models.network import Network
from superpoint_core.models.weights import Weights
from superpoint_core.training.adaptation import label_image
from superpoint_core.training.photos import Photos, name_seed
from superpoint_core.training.ranks import Ranks
from superpoint_core.training.recipe import AdaptationSettings
from superpoint_core.training.run_folder import claim_folder

FORMAT_VERSION = 1
_PHOTOS_BEFORE_COLLAPSE_CHECK = 50
log = logging.getLogger(__name__)


def label_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.npz"


def read_labels(path: Path) -> Array:
    """(N, 2) points in the pixels of the photo as `Photos.load` returns it."""
    try:
        with np.load(path) as stored:
            version, points = int(stored["version"]), stored["points"]
    except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
        raise InputError(f"cannot read the labels {path}; delete it and label again") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has label format {version}; upgrade superpoint_ros to read it")
    return points


def label_photos(
    weights: Weights,
    photos: Photos,
    settings: AdaptationSettings,
    folder: Path,
    seed: int,
    ranks: Ranks,
) -> float:
    """Label this rank's share of the photos still to do; return the mean labels an image."""
    identity = {"weights": weights.id, "short_side": photos.short_side, "seed": seed}
    made_with = json.loads(settings.model_dump_json(exclude={"warp_batch", "min_labels"}))
    claim_folder(folder, identity | made_with, ranks)
    network = Network.from_weights(weights).to(ranks.device)
    labelled = points = 0
    share = photos.names[ranks.rank :: ranks.count]
    with tqdm(share, "labelling", unit="photo", disable=not ranks.leads, mininterval=1) as progress:
        for name in progress:
            path = label_path(folder, name)
            if not path.exists():
                try:
                    image = photos.load(name)
                except InputError as error:
                    log.warning("skipped %s", error)
                    continue
                random = np.random.default_rng([seed, name_seed(name)])
                _write_labels(path, image, *label_image(network, image, settings, random))
            labelled, points = labelled + 1, points + len(read_labels(path))
            progress.set_postfix(points_an_image=round(points / labelled), refresh=False)
            if labelled >= _PHOTOS_BEFORE_COLLAPSE_CHECK:
                _refuse_collapse(points / labelled, settings)
    labelled, points = ranks.sum(labelled), ranks.sum(points)
    if not labelled:
        raise InputError(f"none of the images in {photos.folder} could be read")
    _refuse_collapse(points / labelled, settings)
    return points / labelled


def _write_labels(path: Path, image: Array, points: Array, scores: Array) -> None:
    with atomic_path(path) as scratch:
        np.savez(scratch, version=FORMAT_VERSION, points=points, scores=scores, size=size_of(image))


def _refuse_collapse(mean: float, settings: AdaptationSettings) -> None:
    if mean < settings.min_labels:
        raise InputError(
            f"the labels have collapsed: {mean:.1f} points an image, and min_labels is "
            f"{settings.min_labels:g}. Lower min_score, or train the detector longer"
        )
