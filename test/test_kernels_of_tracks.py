"""The tracker's kernels, in every build that this CPU runs, against their NumPy statements."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import plain_tracks as plain
from support.draws import COUNT, RANDOM, floats, made_up, some, texture

from superpoint_core import Tracker
from superpoint_core.frontend.alignment import Aligned, Pyramid
from superpoint_core.frontend.neighbours import LocalMotions
from superpoint_core.frontend.tracking import Hints, StreamTracker, TrackerSettings
from superpoint_core.frontend.verification import is_locally_consistent, sampson_distances
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import inside
from superpoint_core.native.calling import call
from superpoint_core.native.signatures import LINK

pytestmark = pytest.mark.usefixtures("each_build")


def places(rng, count, side=300):
    return np.float32(rng.uniform(0, side, (count, 2)))


def predicted_places(points, motion, rows, found):
    expected, reach = np.empty_like(points), np.empty(len(points), np.float32)
    return expected, reach, call("predict_places", points, motion, rows, found, expected, reach)


@some
@given(RANDOM, COUNT, st.sampled_from([0, 0.1, 0.6]))
def test_prediction(rng, count, astray):
    points, motion = places(rng, count), 8 * floats(rng, count, 2)
    rows = np.flatnonzero(rng.random(count) < 0.5)
    found = (1.02 * points + motion + 5 + floats(rng, count, 2))[rows]
    found += 80 * floats(rng, len(rows), 2) * (rng.random((len(rows), 1)) < astray)
    inputs = points, motion, rows, found
    for part, wanted in zip(
        predicted_places(*inputs), plain.predicted_places(*inputs), strict=True
    ):
        np.testing.assert_allclose(part, wanted, atol=0.01)


@some
@given(RANDOM, COUNT, st.booleans())
def test_local_consistency(rng, count, is_aligned):
    starts = places(rng, count)
    ends, support = starts + floats(rng, count, 2), rng.choice([np.nan, 0, 0.2, 0.9], count)
    local = LocalMotions(starts, None, np.float32(support))
    aligned = Aligned(ends, None, *(rng.random((2, count)) < 0.7)) if is_aligned else None
    inputs = starts, ends, local, aligned, 1.5
    np.testing.assert_array_equal(is_locally_consistent(*inputs), plain.locally_consistent(*inputs))


@some
@given(RANDOM, COUNT)
def test_epipolar_errors(rng, count):
    inputs = rng.standard_normal((3, 3)), places(rng, count), places(rng, count)
    wanted = plain.sampson_distances(*inputs)
    np.testing.assert_allclose(sampson_distances(*inputs), wanted, rtol=1e-5)


def fitted_errors(first, second, stride):
    errors, inliers = np.empty(len(first), np.float32), np.empty(len(first), bool)
    count = call("fitted_epipolar_errors", first, second, stride, 0.25, errors, inliers)
    assert np.array_equal(inliers, errors < 0.25) and count == inliers.sum()
    return errors


@some
@given(RANDOM, st.integers(100, 300), st.integers(1, 3))
def test_the_epipolar_fit_is_opencvs(rng, count, stride):
    first = places(rng, count)
    second = np.float32(
        first + rng.uniform(1, 20, (count, 1)) * (1, 0.3) + floats(rng, count, 2) / 4
    )
    model = cv2.findFundamentalMat(first[::stride], second[::stride], cv2.FM_8POINT)[0]
    wanted = plain.sampson_distances(model, first, second)
    np.testing.assert_allclose(fitted_errors(first, second, stride), wanted, atol=0.01)


def test_the_epipolar_fit_needs_no_parallax_and_refuses_what_is_not_finite(rng):
    first = places(rng, 200)
    for second in (first, first + 3, 1.1 * first):
        assert fitted_errors(first, second, 2).max() < 0.01
    second[0] = np.nan
    assert np.isnan(fitted_errors(first, second, 2)).all()


@some
@given(RANDOM, COUNT, st.sampled_from(["plumb_bob", "equidistant"]), st.booleans())
def test_a_turn_is_predicted(rng, count, model, has_last):
    camera = Camera.pinhole((300, 300), (280, 290, 150, 140), model, (-0.05, 0.01, 0, 0))
    points, last = places(rng, count), floats(rng, count, 2)
    turns = [cv2.Rodrigues(0.05 * rng.standard_normal(3))[0] for _ in range(2)]
    rays = np.c_[camera.normalise(points), np.ones(count)]
    ends = [camera.project((rays @ each[:2].T) / (rays @ each[2:].T)) for each in turns]
    given, motion = (*camera.lens, points, camera.undistort(points), last), np.empty_like(points)
    call("predict_turn", *given, turns[0], turns[1] if has_last else None, motion)
    wanted = ends[0] - points + has_last * (last + ends[1] - points)
    np.testing.assert_allclose(motion, wanted, atol=0.01)
    call("predict_turn", *given, np.diag([-1.0, 1, -1]), None, motion)  # all go out of view
    np.testing.assert_array_equal(motion, last)


@some
@given(RANDOM, COUNT, COUNT, st.integers(0, 9))
def test_assigning_rows(rng, count, points, room):
    tracker, starts, descriptors = Tracker(verify=False), places(rng, count), floats(rng, count, 64)
    for known in np.sort(rng.integers(0, count + 1, 3)):  # for tracks of several ages
        tracker.update(made_up(starts[:known], descriptors[:known]))
    ages = np.int64(tracker.update(made_up(starts, descriptors))[0].track_ages)
    links, kept = np.zeros(count, LINK), rng.random(count) < 0.8
    links["first"] = rng.permutation(count)
    links["second"] = (rng.permutation(points + count)[:count] - count).clip(-1)
    rows, added = plain.assigned_rows(links["second"], ages[links["first"]], kept, points, room)
    wanted = np.c_[links["first"], rows, links["second"] < 0][rows >= 0]
    seated, carried = tracker._tracks._table.assign_rows(links, kept, points, room)
    assert carried.added == added
    np.testing.assert_array_equal(np.c_[seated["first"], seated["second"]], wanted[:, :2])
    assert sorted(zip(carried.previous_rows, carried.rows, strict=True)) == sorted(
        map(tuple, wanted[wanted[:, 2] > 0, :2])
    )


@some
@given(RANDOM, COUNT, st.integers(0, 3), st.booleans())
def test_ids_and_ages_as_landmarks_come_and_go(rng, count, max_missed, binary):
    points, descriptors = places(rng, count), floats(rng, count, 64)
    shares = rng.choice([0, 0.3, 0.8, 1], 8)
    frames = [rng.permutation(count)[: int(share * count)] for share in shares]
    limit = {"max_hamming": 9} if binary else {"max_distance": 0.3}
    tracker = Tracker(max_missed_frames=max_missed, binary=binary, verify=False, **limit)
    for time, (seen, wanted) in enumerate(
        zip(frames, plain.tracks(frames, max_missed), strict=True)
    ):
        found, _ = tracker.update(made_up(points[seen] + time / 2, descriptors[seen]))
        np.testing.assert_array_equal(np.c_[found.track_ids, found.track_ages], wanted)


@some
@given(RANDOM, st.integers(110, 150), st.integers(110, 150))
def test_tracks_follow_their_patches_whatever_the_detector_finds(rng, height, width):
    wall, descriptors = texture(rng, height + 9, width + 9), floats(rng, 49, 64)
    points = 20 + 11 * np.indices((7, 7)).reshape(2, -1).T + floats(rng, 49, 2)
    inner = np.arange(49).reshape(7, 7)[2:5, 2:5].ravel()
    tracker = Tracker()
    for shift in range(4):
        missed = rng.choice(inner, 4 * (shift > 0), replace=False)
        seen, image = np.delete(np.arange(49), missed), wall[shift:, 2 * shift :][:height, :width]
        truth = points - (2 * shift, shift)
        detected = truth[seen] + rng.uniform(-0.7, 0.7, (len(seen), 2)) * (shift > 0)
        found, _ = tracker.update(
            made_up(detected, descriptors[seen], image=image, room=len(missed))
        )
        assert sorted(found.track_ids) == list(range(49))
        errors = plain.lengths(found.keypoints - truth[found.track_ids])
        assert errors.max() < 0.4 and np.median(errors) < 0.07


@some
@given(RANDOM, st.integers(2, 400), st.integers(2, 400))
def test_pyramids(rng, height, width):
    pyramid = Pyramid.build(rng.integers(0, 256, (height, width), np.uint8))
    levels = [pyramid.pixels]
    while len(levels) < 2 or min(levels[-1].shape) >= 80:
        levels.append(plain.halved(levels[-1]))
    np.testing.assert_array_equal(pyramid.levels, np.concatenate([each.ravel() for each in levels]))


@some
@given(RANDOM, st.integers(0, 1))
def test_the_middle_of_a_bare_tile_is_held_by_its_joints(rng, odd):
    y, x = np.indices((180, 180))
    wall = np.uint8(np.where((x % 18 < 2) | (y % 18 < 2), 60, 180))
    points = 27.5 + 18 * np.indices((7, 7)).reshape(2, -1).T
    tracker, descriptors = Tracker(), floats(rng, 49, 64)
    for shift in range(4):
        truth, image = points - (shift, shift), wall[shift:, shift:][: 160 + odd, : 170 + odd]
        detected = truth + rng.uniform(-1, 1, (49, 2)) * (shift > 0)
        found, _ = tracker.update(made_up(detected, descriptors, image=image))
        assert list(found.track_ids) == list(range(49))
        assert plain.lengths(found.keypoints - truth).max() < 0.4


@settings(max_examples=15)
@given(RANDOM, st.integers(100, 200), st.integers(100, 200))
def test_following_finds_each_patch_in_view_though_the_motion_changes(rng, height, width):
    wall, tracker = texture(rng, height + 20, width + 20), StreamTracker(TrackerSettings.parse({}))
    points, descriptors = rng.uniform(6, (width - 6, height - 6), (90, 2)), floats(rng, 90, 64)
    for _ in range(2):
        tracker.update(made_up(points, descriptors, image=wall[:height, :width]), Hints())
    for shift in np.cumsum(rng.integers(0, 3, (3, 2)), axis=0):
        image = wall[shift[1] :, shift[0] :][:height, :width]
        found, truth = tracker.follow(image, None, Hints()).features, points - shift
        # A patch reaches up to 14 px, and is less exact where a side cuts it off.
        is_whole = inside(truth, (width, height), 14) & inside(points, (width, height), 14)
        assert np.isin(np.flatnonzero(is_whole), found.track_ids).mean() > 0.95
        errors = plain.lengths(found.keypoints - truth[found.track_ids])
        assert errors[is_whole[found.track_ids]].max() < 0.3 and errors.max() < 1.5
        assert np.median(errors) < 0.03


@pytest.mark.parametrize("side", [2, 3, 33, 40])
def test_wild_positions_are_harmless(rng, side):
    values = [np.nan, np.inf, -np.inf, 1e30, -1e30, 0, side]
    wild = np.r_[[(x, y) for x in values for y in values], places(rng, 40, side)]
    image, descriptors = rng.integers(0, 256, (side, side), np.uint8), floats(rng, len(wild), 64)
    tracker = Tracker()
    for count in (89, 89, 60, 0, 89):
        with np.errstate(all="ignore"):
            found, _ = tracker.update(made_up(wild[:count], descriptors[:count], image=image))
        assert len(set(found.track_ids)) == count
