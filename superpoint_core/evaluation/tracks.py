"""Tracks: how exact they are on rendered walks, and how long on a real sequence."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.evaluation.lucas_kanade import LucasKanade
from superpoint_core.evaluation.methods import open_methods, require_descriptors
from superpoint_core.evaluation.report import Report, Table
from superpoint_core.evaluation.rooms import FRAMES, Walk, walks
from superpoint_core.exports.vins import VinsSettings, VinsTracks
from superpoint_core.frame import Frame
from superpoint_core.frontend.extractor import Extractor
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import size_of
from superpoint_core.grey import GreyConverter
from superpoint_core.sources.base import Source
from superpoint_core.sources.opening import readable_frames

LUCAS_KANADE = "lucas-kanade"
_WRONG_PIXELS, _LATER_FRAMES, _CORNER_SPACING = 3.0, 30, 7
_VINS = VinsSettings.parse({"vins_layout": "mono"})
Seen = tuple[Array, Array]  # a frame's track ids, and their places


def _frontend(name: str, settings: FrontendSettings) -> Frontend:
    """A peer is matched and verified as ours is, but not aligned: that is how it is used."""
    (method,) = methods = open_methods(name, settings)
    require_descriptors(methods)
    is_ours = isinstance(method.extract, Extractor)
    changes = {"binary": method.binary or settings.binary, "refine": settings.refine and is_ours}
    return Frontend(settings.changed(**changes), lambda _: None, method.extract)


def _follow(name: str, settings: FrontendSettings, images: list[Array]) -> list[Seen]:
    if name == LUCAS_KANADE:
        return list(map(LucasKanade(settings.max_keypoints, _CORNER_SPACING), images))
    frontend = _frontend(name, settings)
    results = (frontend.process(Frame(index, image)) for index, image in enumerate(images))
    return [(result.features.track_ids, result.features.keypoints) for result in results]


def _errors(walk: Walk, seen: list[Seen], gap: int) -> Array:
    """Of each track that is seen in two frames `gap` apart."""
    errors = []
    for index, ((ids, points), (later_ids, later)) in enumerate(
        zip(seen, seen[gap:], strict=False)
    ):
        _, here, there = np.intersect1d(ids, later_ids, True, return_indices=True)
        errors.append(np.hypot(*(walk.transfer(points[here], index, index + gap) - later[there]).T))
    every = np.concatenate(errors)
    return every[np.isfinite(every)]  # beyond the panels there is no truth


def exactness(walk: Walk, seen: list[Seen]) -> dict[str, float]:
    step, later = _errors(walk, seen, 1), _errors(walk, seen, _LATER_FRAMES)
    return {
        "right_matches": (step <= _WRONG_PIXELS).sum() / (len(seen) - 1),
        "wrong_share": float(np.mean(step > _WRONG_PIXELS)) if len(step) else np.nan,
        "median_error_px": float(np.median(step)) if len(step) else np.nan,
        "median_drift_px": float(np.median(later)) if len(later) else np.nan,
        "lasting_tracks": len(later) / (len(seen) - _LATER_FRAMES),
    }


def evaluate_walks(names: list[str], settings: FrontendSettings) -> Report:
    results: dict[str, dict[str, Any]] = {}
    for title, walk in tqdm(walks().items(), "walks", disable=None):
        images = list(walk.images())
        results[title] = {name: exactness(walk, _follow(name, settings, images)) for name in names}
    later = f"after {_LATER_FRAMES} frames"
    columns = [
        "method",
        "right matches",
        "wrong share",
        "error, px",
        f"error {later}",
        f"tracks {later}",
    ]
    tables = [
        Table(title, columns, [[name, *figures.values()] for name, figures in by_method.items()])
        for title, by_method in results.items()
    ]
    protocol = [
        f"Rendered walks of {FRAMES} frames, with at most {settings.max_keypoints} points. A match "
        f"is wrong beyond {_WRONG_PIXELS:g} px. Counts are a frame's, and errors are medians."
    ]
    return Report("Exactness of tracks", protocol, {"results": results}, tables)


def _sent_to_vins(name: str, settings: FrontendSettings) -> Callable[[Frame], Iterable[int]]:
    """What gives the ids that VINS gets in each frame: those seen in the one before too."""
    if name == LUCAS_KANADE:
        tracker = LucasKanade(_VINS.vins_max_tracks, _VINS.vins_min_distance)
        known: set[int] = set()

        def followed(frame: Frame) -> set[int]:
            ids = set(tracker(frame.image)[0].tolist())
            sent = ids & known
            known.update(ids)
            return sent

        return followed
    frontend, tracks = _frontend(name, settings), VinsTracks(_VINS)

    def chosen(frame: Frame) -> list[int]:
        cloud = tracks.update(frontend.process(frame))
        return cloud.channels["id"].tolist() if cloud else []

    return chosen


def evaluate_lengths(source: Source, names: list[str], settings: FrontendSettings) -> Report:
    senders = {name: _sent_to_vins(name, settings) for name in names}
    counts = {name: Counter[int]() for name in names}
    frames, to_grey = 0, GreyConverter()
    for frame in tqdm(readable_frames(source), "frames", source.count, disable=None):
        width, height = size = size_of(frame.image)
        camera = frame.camera or Camera.pinhole(size, (width, width, width / 2, height / 2))
        frame, frames = replace(frame, image=to_grey(frame.image), camera=camera), frames + 1
        for name, send in senders.items():
            counts[name].update(send(frame))
    if frames < 2:
        raise InputError("tracks need at least two readable frames")
    results = {
        name: {
            "mean_length": lengths.total() / max(len(lengths), 1),
            "median_length": float(np.median(list(lengths.values()) or [0])),
            "tracks_a_frame": lengths.total() / (frames - 1),
        }
        for name, lengths in counts.items()
    }
    protocol = [
        f"{frames} frames. The tracks that VINS would get: at most {_VINS.vins_max_tracks}, "
        f"{_VINS.vins_min_distance:g} px apart. A length is the frames in which one is sent."
    ]
    rows = [[name, *figures.values()] for name, figures in results.items()]
    table = Table("Tracks", ["method", "mean length", "median length", "a frame"], rows)
    return Report("Length of tracks", protocol, {"results": results}, [table])
