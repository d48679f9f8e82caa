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
        ("is_stale", "i4"),
    ],
    align=True,
)
CANDIDATE = np.dtype(
    [
        ("first", "i8"),
        ("second", "i8"),
        ("distance", "f4"),
        ("expected", "f4", 2),
        ("warp", "f4", (2, 2)),
        ("support", "f4"),
    ]
)
_MAP = np.dtype([("values", "u8"), ("sides", "i4", 4)], align=True)
LAYER = np.dtype([("maps", _MAP, 3), ("parameters", "u8", 3), ("form", "i4", 3)], align=True)


def _int(name: str) -> Number:
    return Number("i", name)


@lru_cache
def pyramid_bytes(width: int, height: int, levels: int) -> int:
    return sum((width >> level) * (height >> level) for level in range(levels))


def _is_pyramid(width: int, height: int, levels: int, pyramid: int) -> bool:
    is_whole = levels >= 2 and pyramid == pyramid_bytes(width, height, levels)
    return is_whole and min(width, height) >= (2 if levels == 2 else 1 << levels)


def _descriptors_fit(descriptor_bytes: int, descriptor_size: int, binary: int) -> bool:
    return descriptor_bytes == descriptor_size * (1 if binary else 4)


def _is_aligned_on_a_pyramid(
    width: int, height: int, levels: int, pyramid: int | None, aligns: int
) -> bool:
    return not aligns if pyramid is None else _is_pyramid(width, height, levels, pyramid)


def _are_peak_rules(width: int, height: int, radius: int, border: int) -> bool:
    return 1 <= radius <= WIDEST_RADIUS and border >= 0 and min(width, height) > 0


def _is_padded(width: int, height: int, padded_width: int, padded_height: int) -> bool:
    return 0 < width <= padded_width and 0 < height <= padded_height


def _are_images(width: int, height: int, other_width: int, other_height: int) -> bool:
    return min(width, height, other_width, other_height) >= 2


_STEP = Record(
    Out(TRACK, "capacity"),
    Out("u1", "capacity", REFERENCE_BYTES),
    Out("u1", "capacity", "descriptor_bytes"),
    In("i8", "previous"),
    In("f4", "previous", 2),
    In("u1", "previous", "descriptor_bytes"),
    In("u1", "points", "descriptor_bytes", optional=True),
    In("u1", "pyramid", optional=True),
    In("u1", "height", "width", optional=True),
    "capacity",
    "previous",
    *map(_int, ("width", "height", "levels", "descriptor_size", "binary", "aligns")),
    *(INT, INT),
    *(FLOAT,) * 4,
    requires=[_descriptors_fit, _is_aligned_on_a_pyramid],
)
_SEARCH = Record(
    *(In("f4", "previous", 2), In("f4", "points", 2)),
    *(In("u1", "previous", "descriptor_bytes"), In("u1", "points", "descriptor_bytes")),
    *("previous", "points", _int("descriptor_size"), _int("binary"), FLOAT, FLOAT, FLOAT),
    requires=[_descriptors_fit],
)
_MATCH_RULES = Record(
    *("rows", "columns", _int("descriptor_size"), _int("binary"), FLOAT, FLOAT, FLOAT),
    requires=[_descriptors_fit],
)
_PEAK_RULES = Record(
    *map(_int, ("width", "height", "limit", "radius", "border")),
    *(INT, INT, FLOAT),
    requires=[_are_peak_rules],
)
_VIEW, _OTHER_VIEW = (
    Record(In("u1", height, width), In("f8", 13), In("f8", 3, 3, optional=True), width, height, INT)
    for width, height in (("width", "height"), ("other_width", "other_height"))
)
# As `record_sizes` lists them.
RECORDS = (TRACK, LINK, _STEP, _MATCH_RULES, _PEAK_RULES, LAYER, _VIEW, _SEARCH, CANDIDATE)


_IMAGE = (In("u1", "height", "width"), "width", "height")
_OTHER_IMAGE = (In("u1", "other_height", "other_width"), "other_width", "other_height")
_PADDED = (*_IMAGE, _int("padded_width"), _int("padded_height"), FLOAT)
_MASK = In("u1", "height", "width", optional=True)
_POINTS, _NEW_POINTS = In("f4", "points", 2), Out("f4", "points", 2)
_PEAKS = (_PEAK_RULES, _MASK, Out("f4", "limit", 2), Out("f4", "limit"))
_THROUGH_A_LENS = (In("f8", 13), INT, In("f8", "points", 2), "points", Out("f8", "points", 2))
_SAMPLED = (_POINTS, "points", INT, Out("f4", "points", "size"))

SIGNATURES = {
    # The library
    "allow_threads": Signature(INT, is_brief=True),
    "vector_lanes": Signature(),
    # The network
    "standardised_shorts": Signature(
        *_PADDED,
        FLOAT,
        Out("i2", "values"),
        _int("stride"),
        requires=[
            _is_padded,
            lambda padded_width, padded_height, stride, values: (
                padded_width <= stride <= values / padded_height
            ),
        ],
    ),
    "standardised_blocks": Signature(
        *_PADDED,
        Out("f4", "rows", "columns", 16),
        requires=[
            _is_padded,
            lambda columns, padded_width: 4 * columns - 4 == padded_width,
            lambda rows, padded_height: 4 * rows - 4 == padded_height,
        ],
    ),
    "run_network": Signature(In(LAYER, "layers"), "layers"),
    # Keypoints and descriptors
    "peaks_of_heatmap": Signature(In("f4", "height", "width"), *_PEAKS),
    "peaks_of_logits": Signature(
        In("f4", "block_rows", "block_columns", 16),
        In("f4", "rows", "cells"),
        "cells",
        *_PEAKS,
        requires=[
            lambda width, cells, block_columns: width <= 8 * cells == 4 * block_columns,
            lambda height, rows, block_rows: height <= 8 * rows == 4 * block_rows,
        ],
    ),
    "sample_descriptors": Signature(
        In("f4", "height", "width", "size"),
        *("width", "height", "size"),
        *_SAMPLED,
        requires=[lambda width, height: min(width, height) > 0],
    ),
    "finish_descriptors": Signature(
        In("f4", "height", "width", "channels"),
        In("f4", "coarse_height", "coarse_width", "channels"),
        *("width", "height", "channels"),
        In("f4", "channels", "size"),
        In("f4", "size"),
        "size",
        *_SAMPLED,
        requires=[
            lambda width, coarse_width: 0 < width == 2 * coarse_width,
            lambda height, coarse_height: 0 < height == 2 * coarse_height,
            lambda channels: channels % 16 == 0,
        ],
    ),
    "binarise": Signature(
        In("f4", "points", "size"), "points", "size", In("f4", "size", 256), Out("u1", "points", 32)
    ),
    # Matching and verification
    "nearest_neighbours": Signature(
        In("u1", "rows", "descriptor_bytes"),
        In("u1", "columns", "descriptor_bytes"),
        _MATCH_RULES,
        In("f4", "rows", 2, optional=True),
        In("f4", "rows", optional=True),
        In("f4", "columns", 2, optional=True),
        *(Out(dtype, "rows") for dtype in ("i8", "i8", "f4")),
    ),
    "nearest_words": Signature(
        *(In("u1", "points", 32), "points", In("u1", 256, 32), "count"),
        Out("u1", "points", "count"),
        requires=[lambda count: count <= 256],
    ),
    "are_unit_vectors": Signature(In("f4", "points", "size"), "points", "size"),
    "predict_places": Signature(
        *(_POINTS, _POINTS, "points"),
        *(Rows("probes", of="points"), In("f4", "probes", 2), "probes"),
        *(_NEW_POINTS, Out("f4", "points")),
    ),
    "search_along": Signature(
        _SEARCH, In("f4", "previous", 2), INT, Out(CANDIDATE, "previous"), Out("?")
    ),
    "search_near": Signature(
        *(_SEARCH, In("f4", "previous", 2), In("f4", "previous")),
        *(In("f4", "previous", 2, 2, optional=True), Out(CANDIDATE, "previous")),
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
        *(_POINTS, _POINTS, "points", _int("stride"), FLOAT),
        *(Out("f4", "points"), Out("?", "points")),
        requires=[lambda stride: 0 < stride < 2**30],
    ),
    # Lenses
    "pixels_to_rays": Signature(*_THROUGH_A_LENS),
    "rays_to_pixels": Signature(*_THROUGH_A_LENS),
    # Patches
    "build_pyramid": Signature(
        *_IMAGE, _int("levels"), Out("u1", "pyramid"), requires=[_is_pyramid]
    ),
    "align_patches": Signature(
        *(*_OTHER_IMAGE, _POINTS, In("f4", "points", 2, 2)),
        *(*_IMAGE, _MASK, _POINTS, "points"),
        *(_NEW_POINTS, Out("f4", "points"), Out("?", "points"), Out("?", "points")),
        requires=[_are_images],
    ),
    "measure_disparities": Signature(
        *(_VIEW, _OTHER_VIEW, In("f8", "points", 2), "points", In("f8", 3), FLOAT),
        *(Out("f8", "points"), Out("f8", "points"), _NEW_POINTS),
        requires=[_are_images],
    ),
    # Tracks
    "link_tracks": Signature(
        *(_STEP, _POINTS, "points", In("f4", "previous", 2, optional=True)),
        *(In(CANDIDATE, "pairs", indices={"first": "previous", "second": "points"}), "pairs"),
        *(Out(LINK, "previous"), Out("i4", 1)),
        requires=[lambda pairs, previous: pairs <= previous],
    ),
    "follow_tracks": Signature(
        *(_STEP, In("u1", "pyramid"), In("f4", "previous", 2), Out(LINK, "previous")),
    ),
    "assign_rows": Signature(
        *(In(TRACK, "capacity"), In("i8", "previous")),
        *(Out(LINK, "links"), "links", In("?", "links"), INT, INT),
        *(Out("i8", "links"), Out("i8", "links"), Out("i4", 2)),
    ),
    "split_links": Signature(
        *(In(LINK, "links"), "links", Out("u4", "links"), Out("u4", "links")),
        *(Out("f4", "links"), Out("f4", "links", 2)),
        is_brief=True,
    ),
    "copy_rows": Signature(
        *(Out("u1", "points", "bytes"), Rows("rows", of="points")),
        *(In("u1", "previous", "bytes"), Rows("rows", of="previous"), "rows", "bytes"),
        is_brief=True,
    ),
    "find_adrift": Signature(
        In(TRACK, "capacity"), "capacity", Out("i8", "capacity"), is_brief=True
    ),
    "renew_tracks": Signature(
        *(_STEP, In(LINK, "links"), "links", _NEW_POINTS, "points"),
        *(Rows("found", of="capacity"), Rows("found", of="points"), "found", Out("i8", 1)),
        *(Out("i8", "points"), Out("i8", "points"), Out("u4", "points"), _NEW_POINTS),
    ),
}
