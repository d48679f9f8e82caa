"""Each native kernel, in every build that this CPU runs, against its NumPy statement."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import plain_kernels as plain
from support.draws import COUNT, RANDOM, SIDE, floats, some, texture

from superpoint_core import InputError
from superpoint_core.engines.trimmed_graph import as_blocks
from superpoint_core.frontend.alignment import Pyramid, align
from superpoint_core.frontend.codebook import Codebook
from superpoint_core.frontend.descriptors import UnfinishedMap, binarise, sample_descriptors
from superpoint_core.frontend.keypoints import Logits, decode_keypoints
from superpoint_core.frontend.matching import MatchSettings, Windows, nearest_neighbours
from superpoint_core.frontend.neighbours import local_motions
from superpoint_core.geometry.cameras import Camera
from superpoint_core.native import build, calling, libraries

pytestmark = pytest.mark.usefixtures("each_build")


def assert_same_points(found, wanted):
    np.testing.assert_allclose(found[0], wanted[0], atol=1e-4)
    np.testing.assert_allclose(found[1], wanted[1], rtol=1e-5)


@some
@given(RANDOM, SIDE, SIDE, COUNT, st.sampled_from([1, 3, 5, 40]), st.integers(0, 5))
def test_peaks_of_a_heatmap_with_ties(rng, height, width, limit, radius, border):
    heatmap = np.float32(rng.integers(0, 4, (height, width)) / 16)
    mask = np.uint8(rng.random(heatmap.shape) > 0.2)
    rules = limit, 0.3, radius, border
    assert_same_points(
        decode_keypoints(heatmap, *rules, mask=mask), plain.keypoints(heatmap, *rules, mask)
    )


@some
@given(RANDOM, SIDE, SIDE, st.integers(1, 6))
def test_peaks_of_logits(rng, height, width, radius):
    rows, columns = -(-height // 16) * 2, -(-width // 16) * 2
    pixels, dustbins = 3 * floats(rng, 2 * rows, 2 * columns, 16), 6 + floats(rng, rows, columns)
    heatmap, rules = plain.softmax_heatmap(pixels, dustbins)[:height, :width], (50, 0.01, radius, 0)
    assert_same_points(
        decode_keypoints(Logits(pixels, dustbins, (width, height)), *rules),
        plain.keypoints(heatmap, *rules, np.ones_like(heatmap)),
    )


@some
@given(RANDOM, st.integers(1, 5), st.integers(1, 5), st.integers(2, 80), COUNT)
def test_descriptors(rng, rows, columns, size, count):
    points = np.float32(rng.uniform(-20, 100, (count, 2)))
    fine, coarse = floats(rng, 2 * rows, 2 * columns, 48), floats(rng, rows, columns, 48)
    parts = fine, coarse, floats(rng, 48, size), floats(rng, size)
    whole = plain.finished_map(*parts)
    for source in (whole, UnfinishedMap(*parts)):
        found = sample_descriptors(source, points, "bilinear")
        np.testing.assert_allclose(found, plain.descriptors(whole, points), atol=2e-4)
    cubic = [sample_descriptors(each, points, "bicubic") for each in (whole, UnfinishedMap(*parts))]
    np.testing.assert_allclose(*cubic, atol=2e-4)


@some
@given(RANDOM, COUNT, SIDE)
def test_bits(rng, count, size):
    descriptors, planes = floats(rng, count, size), floats(rng, size, 256)
    descriptors /= np.linalg.norm(descriptors, axis=1, keepdims=True)
    planes *= 10 ** rng.uniform(-3, 3, 256)
    sides = descriptors @ (planes / np.linalg.norm(planes, axis=0))
    found, is_clear = np.unpackbits(binarise(descriptors, planes), axis=1), np.abs(sides) > 1e-4
    np.testing.assert_array_equal(found[is_clear], sides[is_clear] > 0)
    assert not binarise(descriptors * 0, planes).any()


@some
@given(RANDOM, SIDE, SIDE, st.sampled_from([16, 32]))
def test_blocks(rng, height, width, multiple):
    image = rng.integers(0, 256, (height, width), np.uint8)
    np.testing.assert_allclose(
        as_blocks([image], multiple)[0], plain.blocks(image, multiple), atol=1e-4
    )


@given(RANDOM, COUNT, COUNT, st.sampled_from([5, 32, 67]), st.booleans(), st.booleans())
def test_matching(rng, rows, columns, size, binary, windowed):
    if binary:  # with many ties
        values = np.uint8([0, 1 << rng.integers(8)])
        first, second = (rng.choice(values, (count, size)) for count in (rows, columns))
        table = np.unpackbits(first[:, None] ^ second, axis=2).sum(axis=2, dtype=float)
    else:
        first, second = (floats(rng, count, size) for count in (rows, columns))
        first, second = (d / np.linalg.norm(d, axis=1, keepdims=True) for d in (first, second))
        table = np.linalg.norm(first[:, None] - second, axis=2)
    windows, ratio = None, rng.choice([0.95, 1])
    if windowed:
        centres, points = (rng.integers(-20, 20, (count, 2)) for count in (rows, columns))
        windows = Windows(centres, points, rng.choice([np.nan, 0, 5, 13, np.inf], rows), 9)
        gaps = centres[:, None] - points
        near = np.square(gaps).sum(axis=2) <= windows.radii[:, None] ** 2
        table[~near | (np.abs(gaps[:, :, 1]) > 9)] = np.inf
    rules = MatchSettings.parse({"max_hamming": 28, "max_distance": 1.3, "ratio": ratio})
    wanted = plain.nearest_neighbours(table, 28 if binary else 1.3, ratio)
    found = np.transpose(nearest_neighbours(first, second, rules, windows))
    np.testing.assert_allclose(found, wanted, atol=1e-4)


@some
@given(RANDOM, st.integers(5, 90), st.booleans())
def test_local_motions(rng, count, own):
    starts = np.float32(rng.uniform(0, 200, (count, 2)))
    ends = np.float32(starts @ [[1.05, 0.1], [-0.1, 0.95]] + 7 + floats(rng, count, 2))
    points = starts if own else np.float32(rng.uniform(0, 200, (9, 2)))
    expected = np.eye(2) + 0.05 * floats(rng, len(points), 2, 2)
    found = local_motions(starts, ends, None if own else points, expected, 0.1)
    for index, point in enumerate(points):
        own_end = ends[index] if own else None
        wanted = plain.local_motion(starts, ends, point, own_end, expected[index], 0.1)
        for part, value, slack in zip(found, wanted, (0.05, 2e-3, 1e-4), strict=True):
            np.testing.assert_allclose(part[index], value, atol=slack)


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_the_common_warp_is_expected_and_too_few_matches_say_nothing(rng, count):
    starts, turn = np.float32(rng.uniform(0, 200, (count, 2))), np.array([[0, -2], [2, 0]])
    found = local_motions(starts, starts @ turn.T)
    if count > 1:
        np.testing.assert_allclose(found.warps, [turn] * count, atol=1e-3)
        np.testing.assert_allclose(found.support, 1, atol=1e-3)
    else:
        assert np.isnan(found.support).all() and np.isnan(found.ends).all()


@some
@given(RANDOM, st.integers(20, 70), st.integers(20, 70), st.integers(0, 12))
def test_alignment(rng, height, width, count):
    source, warp = texture(rng, height, width), np.eye(2) + 0.03 * floats(rng, 2, 2)
    moved = cv2.warpAffine(
        source, np.c_[warp, (0, 0)], (width, height), borderMode=cv2.BORDER_REPLICATE
    )
    image = np.uint8(0.6 * moved + 30)
    centres = np.float32(rng.uniform(0, 1, (count, 2)) * (width - 1, height - 1))
    starts, warps = np.float32(centres @ warp.T + rng.uniform(-1, 1, (count, 2))), [warp] * count
    warps = np.reshape(warps, (-1, 2, 2))
    found = align(source, centres, warps, image, starts)
    for index in range(count):
        end, correlation = plain.alignment(source, centres[index], warp, image, starts[index])
        is_inside = (end >= 2).all() and (end < (width - 3, height - 3)).all()
        is_found = is_inside and correlation > 0.75 and np.hypot(*(end - starts[index])) < 3
        assert found.is_found[index] == is_found
        np.testing.assert_allclose(
            found.points[index], end if is_found else starts[index], atol=0.02
        )


@some
@given(RANDOM, st.integers(2, 70), st.integers(2, 70))
def test_smoothing(rng, height, width):
    image = rng.integers(0, 256, (height, width), np.uint8)
    features = SimpleNamespace(image=image, mask=image[:0], image_size=(width, height))
    np.testing.assert_array_equal(Pyramid.of(features).pixels, plain.smoothed(image))


@some
@given(RANDOM, st.floats(-3.2, 3.2), st.floats(0.5, 2))
def test_alignment_under_any_turn_and_zoom(rng, turn, zoom):
    """Slight warps and strong ones are read in different ways."""
    source = texture(rng, 90, 90)
    warp = cv2.getRotationMatrix2D((45, 45), np.degrees(turn * rng.random() ** 2), zoom)
    image, centre = cv2.warpAffine(source, warp, (90, 90)), rng.uniform(40, 50, 2)
    start = warp @ (*centre, 1) + 0.3
    found = align(source, [centre], [warp[:, :2]], image, [start])
    end, correlation = plain.alignment(source, centre, warp[:, :2], image, start)
    np.testing.assert_allclose(found.points[0], end, atol=0.03)
    assert found.correlation[0] == pytest.approx(correlation, abs=0.005)


def test_a_line_is_ill_conditioned_and_a_mask_or_a_flat_patch_finds_nothing(rng):
    image = np.full((60, 120), 100, np.uint8)
    image[:, :40], image[29:32, 40:80] = texture(rng, 60, 40), 200
    points, warps = np.float32([[20, 30], [60, 30], [100, 30]]), [np.eye(2)] * 3
    found = align(image, points, warps, image, points + 0.5)
    assert found.is_found.tolist() == [True, True, False]
    assert found.is_well_conditioned.tolist() == [True, False, False]
    assert not align(image, points, warps, image, points, image * 0).is_found.any()


def measured(left, right, points, rough):
    """Each side is an image, and the homography from its rectified pixels, if it needs one."""
    lens = Camera.pinhole((1, 1), (1, 1, 0, 0)).lens
    views = [each for image, to_raw in (left, right) for each in (image, lens[0], to_raw, lens[1])]
    count = len(points)
    results = np.array(rough, float), np.full(count, np.nan), np.zeros((count, 2), np.float32)
    calling.call("measure_disparities", *views, points, np.array([0.1, 0.2, 30]), 10, *results)
    return results


@some
@given(RANDOM, st.integers(30, 70), st.integers(30, 70), st.integers(0, 20), st.booleans())
def test_stereo_refinement(rng, height, width, count, is_rectified):
    left = texture(rng, height, width + 3)
    right, points = np.ascontiguousarray(left[:, 3:]), rng.uniform(8, 22, (count, 2))
    steps = np.eye(2) + (not is_rectified) * 0.01 * floats(rng, 2, 2)
    to_raw = None if is_rectified else np.r_[np.c_[steps, (0, 0)], [(0, 0, 1)]]
    found = measured((left, to_raw), (right, to_raw), points, np.full(count, 2.4))
    images = [plain.smoothed(image, 4) for image in (left, right)]
    for point, disparity, depth, partner in zip(points, *found, strict=True):
        pair = [np.r_[steps @ (point - (shift, 0)), steps.T.ravel()] for shift in (0, 2.4)]
        # The kernel reads an image at the nearest 64th of a pixel. So a step that is about as long
        # as the limit of convergence may fall on either side of it.
        limits = 0.03 - 1 / 128, 0.03 + 1 / 128
        wanted = [2.4 - plain.disparity_shift(*images, *pair, limit) for limit in limits]
        assert np.abs(np.subtract(wanted, disparity)).min() <= 1 / 128
        assert depth == pytest.approx((point @ (0.1, 0.2) + 30) / disparity)
        assert partner == pytest.approx(steps @ (point - (disparity, 0)), abs=1e-4)


def test_stereo_gives_no_depth_where_the_patches_differ(rng):
    left, other = texture(rng, 60, 63), rng.integers(0, 256, (60, 60), np.uint8)
    points, rough = rng.uniform(15, 45, (30, 2)), np.full(30, 2.4)
    for right, share in ((left[:, 3:], 1), (other, 0), (left, 0), (0 * other, 0)):
        assert (measured((left, None), (right, None), points, rough)[1] > 0).mean() == share


@some
@given(RANDOM, st.integers(0, 40), st.sampled_from([1, 3, 256]))
def test_nearest_words(rng, points, count):
    words, descriptors = (rng.integers(0, 256, (rows, 32), np.uint8) for rows in (256, points))
    descriptors[:1], words[7] = ~words[0], words[3]
    distances = np.unpackbits(descriptors[:, None] ^ words, axis=2).sum(axis=2)
    found = Codebook(words, None, None).nearest_words(descriptors, count)
    np.testing.assert_array_equal(found, np.argsort(distances, axis=1, kind="stable")[:, :count])


@pytest.mark.parametrize("side", [2, 3, 17])
def test_wild_positions_are_harmless(rng, side):
    values = [np.nan, np.inf, -np.inf, 1e30, -1e30, 0, side]
    points = np.float32([(x, y) for x in values for y in values])
    image, warps = rng.integers(0, 256, (side, side), np.uint8), rng.choice(values, (49, 2, 2))
    for each in (warps, [np.eye(2)] * 49):
        assert not align(image, points, each, image, points[::-1]).is_found.any()
    assert len(local_motions(points, points).ends) == 49
    for to_raw in (None, np.eye(3), rng.choice(values, (3, 3))):
        rough, depths, _ = measured((image, to_raw), (image, to_raw), points, points[::-1, 1])
        assert not (depths > 0).any()
        np.testing.assert_array_equal(rough, points[::-1, 1])
    parts = floats(rng, 2, 2, 16), floats(rng, 1, 1, 16), floats(rng, 16, 4), floats(rng, 4)
    for source in (parts[0], UnfinishedMap(*parts)):
        assert np.isfinite(sample_descriptors(source, points, "bicubic")).all()


def test_arrays_that_disagree_are_refused(rng):
    with pytest.raises(InputError, match="descriptors of 64 and 32 values"):
        nearest_neighbours(floats(rng, 4, 64), floats(rng, 4, 32), MatchSettings.parse({}))


@some
@given(RANDOM, COUNT.map(lambda count: count + 1), st.booleans())
def test_lenses(rng, count, is_fisheye):
    model, terms = ("equidistant", 4) if is_fisheye else ("rational_polynomial", 8)
    camera = Camera.pinhole((640, 480), (400, 410, 322, 236), model, rng.normal(0, 0.01, terms))
    rays, lens = (
        rng.uniform(-0.6, 0.6, (count, 2)),
        (np.reshape(camera.k, (3, 3)), np.array(camera.d)),
    )
    project = (cv2.fisheye if is_fisheye else cv2).projectPoints
    pixels = project(np.c_[rays, np.ones(count)][:, None], np.zeros(3), np.zeros(3), *lens)[0][:, 0]
    np.testing.assert_allclose(camera.project(rays), pixels, atol=1e-6)
    np.testing.assert_allclose(camera.normalise(pixels), rays, atol=1e-6)


def test_without_a_compiler_the_cause_is_named(monkeypatch):
    monkeypatch.setattr(build, "file_name", lambda name: "libabsent.so")
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(InputError, match="C\\+\\+ compiler failed"):
        libraries.library_path("kernels")
