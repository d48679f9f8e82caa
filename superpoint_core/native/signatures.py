"""Each of the front-end's kernels and records, declared once. The C++ explains their fields."""

from functools import lru_cache

import numpy as np

from superpoint_core.native.arguments import (
    FLOAT,
    INT,
    In,
    Number,
    Out,
    Record,
    Rows,
    Signature,
    Sizes,
)

REFERENCE_BYTES, WIDEST_RADIUS = 32 * 32, 64
TRACK = np.dtype(
    [
        ("id", "i8"),
        ("age", "u4"),
        ("missed", "i4"),
        ("place", "f4", 2),
        ("slack", "f4"),
        ("centre", "f4", 2),
        ("warp", "f4", 4),
        ("is_stale", "i2"),
        ("level", "i2"),
    ],
    align=True,
)
LINK = np.dtype(
    [
        ("first", "i4"),
        ("second", "i4"),
        ("end", "f4", 2),
        ("warp", "f4", 4),
        ("distance", "f4"),
        ("is_stale", "i2"),
        ("is_carried", "i2"),
    ],
    align=True,
)
_MAP = np.dtype([("values", "u8"), ("sides", "i4", 4)], align=True)
LAYER = np.dtype([("maps", _MAP, 3), ("parameters", "u8", 3), ("form", "i4", 3)], align=True)


def _int(name: str) -> Number:
    return Number("i", name)


_STEP = Record(
    Out(TRACK, "capacity"),
    Out("u1", "capacity", REFERENCE_BYTES),
    Out("u1", "capacity", "descriptor bytes"),
    In("i8", "previous"),
    In("f4", "previous", 2),
    In("u1", "previous", "descriptor bytes"),
    In("u1", "points", "descriptor bytes", optional=True),
    In("u1", "pyramid", optional=True),
    In("u1", "height", "width", optional=True),
    "capacity",
    "previous",
    *map(_int, ("width", "height", "levels", "descriptor size", "binary", "aligns")),
    *(INT, INT),
    *(FLOAT,) * 4,
)
_MATCH_RULES = Record("rows", "columns", _int("descriptor size"), _int("binary"), *(FLOAT,) * 3)
_PEAK_RULES = Record(*map(_int, ("width", "height", "limit", "radius", "border")), INT, INT, FLOAT)
_VIEW, _OTHER_VIEW = (
    Record(In("u1", height, width), In("f8", 13), In("f8", 3, 3, optional=True), width, height, INT)
    for width, height in (("width", "height"), ("other width", "other height"))
)
# As `record_sizes` lists them.
RECORDS = (TRACK, LINK, _STEP, _MATCH_RULES, _PEAK_RULES, LAYER, _VIEW)


@lru_cache
def pyramid_bytes(width: int, height: int, levels: int) -> int:
    return sum((width >> level) * (height >> level) for level in range(levels))


def _is_pyramid(s: Sizes) -> bool:
    width, height, levels = s["width"], s["height"], s["levels"]
    is_whole = levels >= 2 and s["pyramid"] == pyramid_bytes(width, height, levels)
    return is_whole and min(width, height) >= (2 if levels == 2 else 1 << levels)


def _descriptors_fit(s: Sizes) -> bool:
    return s["descriptor bytes"] == s["descriptor size"] * (1 if s["binary"] else 4)


def _is_step(s: Sizes) -> bool:
    return _descriptors_fit(s) and (_is_pyramid(s) if "pyramid" in s else not s["aligns"])


def _are_peak_rules(s: Sizes) -> bool:
    return (
        1 <= s["radius"] <= WIDEST_RADIUS and s["border"] >= 0 and min(s["width"], s["height"]) > 0
    )


def _is_padded(s: Sizes) -> bool:
    return 0 < s["width"] <= s["padded width"] and 0 < s["height"] <= s["padded height"]


_IMAGE = (In("u1", "height", "width"), "width", "height")
_OTHER_IMAGE = (In("u1", "other height", "other width"), "other width", "other height")
_PADDED = (*_IMAGE, _int("padded width"), _int("padded height"), FLOAT)
_MASK = In("u1", "height", "width", optional=True)
_POINTS, _NEW_POINTS = In("f4", "points", 2), Out("f4", "points", 2)
_PEAKS = (_PEAK_RULES, _MASK, Out("f4", "limit", 2), Out("f4", "limit"))
_THROUGH_A_LENS = (In("f8", 13), INT, In("f8", "points", 2), "points", Out("f8", "points", 2))
_SAMPLED = (_POINTS, "points", INT, Out("f4", "points", "size"))


def _are_images(s: Sizes) -> bool:
    return min(s["width"], s["height"], s["other width"], s["other height"]) >= 2


SIGNATURES = {
    # The library
    "allow_threads": Signature(INT),
    "vector_lanes": Signature(),
    "record_sizes": Signature(Out("i4", len(RECORDS))),
    # The network
    "standardised_shorts": Signature(
        *_PADDED,
        FLOAT,
        Out("i2", "values"),
        _int("stride"),
        requires=lambda s: (
            _is_padded(s) and s["padded width"] <= s["stride"] <= s["values"] / s["padded height"]
        ),
    ),
    "standardised_blocks": Signature(
        *_PADDED,
        Out("f4", "rows", "columns", 16),
        requires=lambda s: (
            _is_padded(s)
            and (4 * s["columns"] - 4, 4 * s["rows"] - 4) == (s["padded width"], s["padded height"])
        ),
    ),
    "run_network": Signature(In(LAYER, "layers"), "layers"),
    # Keypoints and descriptors
    "peaks_of_heatmap": Signature(In("f4", "height", "width"), *_PEAKS, requires=_are_peak_rules),
    "peaks_of_logits": Signature(
        In("f4", "block rows", "block columns", 16),
        In("f4", "rows", "cells"),
        "cells",
        *_PEAKS,
        requires=lambda s: (
            _are_peak_rules(s)
            and s["width"] <= 8 * s["cells"] == 4 * s["block columns"]
            and s["height"] <= 8 * s["rows"] == 4 * s["block rows"]
        ),
    ),
    "sample_descriptors": Signature(
        In("f4", "height", "width", "size"),
        *("width", "height", "size"),
        *_SAMPLED,
        requires=lambda s: min(s["width"], s["height"]) > 0,
    ),
    "finish_descriptors": Signature(
        In("f4", "height", "width", "channels"),
        In("f4", "coarse height", "coarse width", "channels"),
        *("width", "height", "channels"),
        In("f4", "channels", "size"),
        In("f4", "size"),
        "size",
        *_SAMPLED,
        requires=lambda s: (
            0 < s["width"] == 2 * s["coarse width"]
            and 0 < s["height"] == 2 * s["coarse height"]
            and s["channels"] % 16 == 0
        ),
    ),
    "binarise": Signature(
        In("f4", "points", "size"), "points", "size", In("f4", "size", 256), Out("u1", "points", 32)
    ),
    # Matching and verification
    "nearest_neighbours": Signature(
        In("u1", "rows", "descriptor bytes"),
        In("u1", "columns", "descriptor bytes"),
        _MATCH_RULES,
        In("f4", "rows", 2, optional=True),
        In("f4", "rows", optional=True),
        In("f4", "columns", 2, optional=True),
        *(Out(dtype, "rows") for dtype in ("i8", "i8", "f4")),
        requires=_descriptors_fit,
    ),
    "nearest_words": Signature(
        *(In("u1", "points", 32), "points", In("u1", 256, 32), "count"),
        Out("u1", "points", "count"),
        requires=lambda s: s["count"] <= 256,
    ),
    "are_unit_vectors": Signature(In("f4", "points", "size"), "points", "size"),
    "predict_places": Signature(
        *(_POINTS, _POINTS, "points"),
        *(Rows("probes", of="points"), In("f4", "probes", 2), "probes"),
        *(_NEW_POINTS, Out("f4", "points")),
    ),
    "predict_turn": Signature(
        *(In("f8", 13), INT, _POINTS, _POINTS, _POINTS, "points"),
        *(In("f8", 3, 3), In("f8", 3, 3, optional=True), _NEW_POINTS),
    ),
    "local_motions": Signature(
        *(In("f4", "matches", 2), In("f4", "matches", 2), "matches"),
        *(_POINTS, In("f4", "points", 2, optional=True), In("f4", "points", 2, 2, optional=True)),
        *("points", FLOAT),
        *(_NEW_POINTS, Out("f4", "points", 2, 2), Out("f4", "points")),
    ),
    "locally_consistent": Signature(
        *(_POINTS, _POINTS, "points", _POINTS, In("f4", "points")),
        *(In("?", "points", optional=True),) * 2,
        *(FLOAT, Out("?", "points")),
    ),
    "epipolar_errors": Signature(In("f8", 3, 3), _POINTS, _POINTS, "points", Out("f4", "points")),
    "fitted_epipolar_errors": Signature(
        *(_POINTS, _POINTS, "points", _int("stride"), Out("f4", "points")),
        requires=lambda s: 0 < s["stride"] <= s["points"],
    ),
    # Lenses
    "pixels_to_rays": Signature(*_THROUGH_A_LENS),
    "rays_to_pixels": Signature(*_THROUGH_A_LENS),
    # Patches
    "build_pyramid": Signature(*_IMAGE, _int("levels"), Out("u1", "pyramid"), requires=_is_pyramid),
    "align_patches": Signature(
        *(*_OTHER_IMAGE, _POINTS, In("f4", "points", 2, 2)),
        *(*_IMAGE, _MASK, _POINTS, "points"),
        *(_NEW_POINTS, Out("f4", "points"), Out("?", "points"), Out("?", "points")),
        requires=_are_images,
    ),
    "measure_disparities": Signature(
        *(_VIEW, _OTHER_VIEW, In("f8", "points", 2), "points", In("f8", 3), FLOAT),
        *(Out("f8", "points"), Out("f8", "points"), _NEW_POINTS),
        requires=_are_images,
    ),
    # Tracks
    "link_tracks": Signature(
        *(_STEP, _POINTS, "points", In("f4", "previous", 2, optional=True)),
        *("pairs", Rows("pairs", of="previous"), Rows("pairs", of="points"), In("f4", "pairs")),
        *(In("f4", "pairs", 2), In("f4", "pairs", 2, 2), In("f4", "pairs")),
        *(Out(LINK, "previous"), Out("i4", 1)),
        requires=lambda s: _is_step(s) and s["pairs"] <= s["previous"],
    ),
    "follow_tracks": Signature(
        *(_STEP, In("u1", "pyramid"), In("f4", "previous", 2), Out(LINK, "previous")),
        requires=_is_step,
    ),
    "assign_rows": Signature(
        *(In(TRACK, "capacity"), In("i8", "previous")),
        *(Out(LINK, "links"), "links", In("?", "links"), INT, INT, Out("i4", 1)),
    ),
    "renew_tracks": Signature(
        *(_STEP, In(LINK, "links"), "links", _NEW_POINTS, "points"),
        *(Rows("found", of="capacity"), Rows("found", of="points"), "found", Out("i8", 1)),
        *(Out("i8", "points"), Out("i8", "points"), Out("u4", "points"), _NEW_POINTS),
        requires=_is_step,
    ),
}
