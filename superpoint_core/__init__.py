"""SuperPoint keypoints, descriptors, tracks and places. These names are the whole public API."""

from superpoint_core.errors import InputError
from superpoint_core.frontend.extractor import Extractor
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.matching import match
from superpoint_core.frontend.places import Places
from superpoint_core.frontend.tracker import Tracker

__all__ = ["Extractor", "Features", "InputError", "Matches", "Places", "Tracker", "match"]
__version__ = "0.1.0"
