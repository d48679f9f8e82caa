"""The vocabularies in the package: one for each descriptor space that it ships, and ORB's."""

import logging
from functools import cache
from pathlib import Path

from superpoint_core.backends.vocabulary import Vocabulary
from superpoint_core.backends.vocabulary_files import read_vocabulary
from superpoint_core.models.loading import load_weights
from superpoint_core.models.weights import binary_space, space_of

FOLDER = Path(__file__).with_name("vocabularies")
ORB = "orb"
log = logging.getLogger(__name__)


def has_vocabulary(weights_id: str) -> bool:
    return binary_space(space_of(weights_id)) in (path.stem for path in FOLDER.glob("*.npz"))


@cache  # each start of ORB-SLAM3 needs its text, which takes long to make
def shipped_vocabulary(weights_id: str) -> Vocabulary:
    return read_vocabulary(FOLDER / f"{binary_space(space_of(weights_id))}.npz")


def vocabulary_for(weights_id: str, own: str = "") -> Vocabulary:
    """The user's `own` file, or else the best that the package has."""
    if own:
        return read_vocabulary(Path(own).expanduser())
    if not has_vocabulary(weights_id):
        log.warning(
            "no vocabulary is shipped for %s, so another model's stands in and fewer places are "
            "recognised: train one with `superpoint vocabulary`, and give it as `vocabulary`",
            weights_id,
        )
        weights_id = load_weights().id
    return shipped_vocabulary(weights_id)
