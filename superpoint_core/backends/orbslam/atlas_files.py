"""Says whether an atlas that ORB-SLAM3 saved was made with the features that it will now get.

An atlas starts with its vocabulary's name and checksum. The hooks put our signature for the latter.
"""

import hashlib
import re
from pathlib import Path

from superpoint_core.backends.vocabulary import Vocabulary
from superpoint_core.errors import InputError
from superpoint_core.models.weights import binary_space, space_of

_SIGNATURE = re.compile(rb"superpoint/1/([^/]{1,200})/([0-9a-f]{16})/")
_LATER_SIGNATURE = re.compile(rb"superpoint/\d+/")
_HEADER_BYTES, _SEARCHED_BYTES = 4096, 2**24
# A keypoint is stored as angle, response, size, x, y, class and octave. ORB's angles are not all 0.
_SIZE_TO_OCTAVE = rb"\x00\x00[\xf8\x78][\x41\x42].{8}\xff{4}[\x00\x01]\x00{3}"
_OUR_KEYPOINTS = re.compile(rb"(?:%s\x00{4}.{4}){20}" % _SIZE_TO_OCTAVE, re.DOTALL)
_REMEDY = "map the place again under this command, or remove System.LoadAtlasFromFile"


def signature_of(weights_id: str, vocabulary: Vocabulary) -> str:
    """Keyframes store their words, so the vocabulary must be the same too."""
    tree = vocabulary.parents.astype("<i4").tobytes() + vocabulary.centres[1:].tobytes()
    space = binary_space(space_of(weights_id))
    return f"superpoint/1/{space}/{hashlib.sha256(tree).hexdigest()[:16]}/"


def check_atlas(path: Path, signature: str) -> bool:
    """Refuses one of other features. Returns whether it is signed, which older ones are not."""
    try:
        with path.open("rb") as file:
            start = file.read(_SEARCHED_BYTES)
    except OSError as error:
        raise InputError(f"cannot read the atlas {path}: {error.strerror}") from error
    stored, ours = _SIGNATURE.search(start[:_HEADER_BYTES]), _SIGNATURE.match(signature.encode())
    assert ours
    if stored is None:
        if _LATER_SIGNATURE.search(start[:_HEADER_BYTES]):
            raise InputError(f"the atlas {path} is from a later release; upgrade superpoint_ros")
        if not _OUR_KEYPOINTS.search(start):
            raise InputError(
                f"the atlas {path} was made with other features, such as ORB: {_REMEDY}"
            )
    elif stored[1] != ours[1]:
        raise InputError(
            f"the atlas {path} was made with other features: weights of the descriptor space "
            f"{stored[1].decode(errors='replace')}, not {ours[1].decode()}. Use those, or {_REMEDY}"
        )
    elif stored[2] != ours[2]:
        raise InputError(
            f"the atlas {path} was made with another vocabulary: give that, or {_REMEDY}"
        )
    return stored is not None
