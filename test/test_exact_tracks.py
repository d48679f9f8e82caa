"""Aligned matches and tracks, against rendered truth."""

import json
from dataclasses import replace
from functools import cache
from itertools import islice

import cv2
import numpy as np
import pytest

from superpoint_core import Extractor, InputError, Tracker, match
from superpoint_core.evaluation import rooms, tracks
from superpoint_core.geometry import homographies as geometry


def shifted(image, x, y=0):
    return cv2.warpPerspective(image, geometry.translation(x, y), image.shape[::-1])


def errors_of(matches, warp):
    return np.hypot(*(geometry.warp_points(matches.previous_keypoints, warp) - matches.keypoints).T)


@cache
def filmed(name):
    walk = rooms.walks()[name]
    return walk, list(islice(walk.images(), 34))


@pytest.mark.parametrize("name", ["photographs, forwards", "the same, looking about"])
@pytest.mark.parametrize("detect", ["always", "auto"])
def test_tracks_stay_on_their_points(extractor, name, detect):
    (walk, images), tracker, seen = filmed(name), Tracker(detect=detect), []
    for image in images:
        features, matches = tracker.track(image, extractor)
        np.testing.assert_array_equal(matches.keypoints, features.keypoints[matches.indices])
        if seen:
            np.testing.assert_array_equal(
                matches.previous_keypoints, seen[-1][1][matches.previous_indices]
            )
            assert matches.verified and 400 < len(matches) <= matches.candidates
        assert len(set(features.track_ids)) == len(features) <= 1000
        assert (np.diff(features.scores) <= 0).all()
        seen.append((features.track_ids, features.keypoints))
    figures = tracks.exactness(walk, seen)
    assert figures["wrong_share"] < 0.03 and figures["median_error_px"] < 0.2
    assert figures["median_drift_px"] < 0.5 and figures["lasting_tracks"] > 100


def test_refine_aligns_under_a_warp_and_a_change_of_light(extractor, photo):
    warp = geometry.about_centre(geometry.rotation(0.3) @ geometry.scaling(1.15, 1), (512, 512))
    first = extractor(photo)
    second = extractor(np.uint8(0.6 * cv2.warpPerspective(photo, warp, (512, 512)) + 40))
    plain, refined = match(first, second), match(first, second, refine=True)
    np.testing.assert_array_equal(plain.keypoints, second.keypoints[plain.indices])
    assert np.median(errors_of(refined, warp)) < 0.15 < np.median(errors_of(plain, warp)) / 2


def test_features_without_an_image_track_but_cannot_be_refined(extractor, photo):
    first, second = (
        replace(extractor(image), image=np.zeros((0, 0), np.uint8))
        for image in (photo, shifted(photo, 5))
    )
    tracker = Tracker()
    tracker.update(first)
    features, matches = tracker.update(second)
    np.testing.assert_array_equal(features.keypoints, second.keypoints)
    assert matches.verified and len(matches) > 500
    with pytest.raises(InputError, match="image"):
        match(first, second, refine=True)


def test_a_match_that_slides_along_its_epipolar_line_is_dropped(extractor, walk):
    first, second = extractor(walk[0]), extractor(walk[0])
    near = first.keypoints[:, :1] > 320  # two depths, so that no homography explains both
    moved = first.keypoints + np.where(near, (30, 0), (10, 0))
    moved[::20, 0] += 45
    bare = (
        replace(f, image=f.image[:0]) for f in (first, replace(second, keypoints=np.float32(moved)))
    )
    matches = match(*bare)
    assert matches.verified and len(matches) > 850
    assert (matches.indices % 20 == 0).sum() <= 7  # of 50; a few have slid beside each other


def test_points_on_a_line_are_not_verified_by_it(extractor, photo):
    def scene(shift):
        image = shifted(photo, shift)
        image[300:] = 90
        image[400:403] = image[450:452] = 220  # whose points stay put, as if far away
        return image

    tracker = Tracker(verify=True)
    sensitive = Extractor(min_score=0, max_keypoints=3000)
    first, second = sensitive(scene(0)), sensitive(scene(9))
    assert (match(first, second, verify=False, ratio=1).keypoints[:, 1] > 390).sum() > 5
    tracker.update(first)
    for matches in (match(first, second, ratio=1), tracker.update(second)[1]):
        moves = (matches.keypoints - matches.previous_keypoints)[matches.keypoints[:, 1] > 390]
        assert matches.verified and (np.abs(moves - (9, 0)) < 3).all()


def test_a_jolt_loses_nothing(extractor, photo):
    tracker = Tracker()
    counts = [
        len(tracker.update(extractor(photo[50:450, x : x + 380]))[1]) for x in (60, 63, 66, 6)
    ]
    assert counts[3] > 0.7 * counts[2] > 400


@pytest.mark.parametrize("room", [0, 100])
def test_a_track_outlives_its_detection_within_max_keypoints(photo, room):
    extractor, tracker = Extractor(max_keypoints=300), Tracker()
    first, _ = tracker.update(extractor(photo))
    more = Extractor(max_keypoints=340)(shifted(photo, 2))
    names = ("keypoints", "scores", "descriptors", "binary_descriptors", "octaves")
    kept = slice(40, 340 - room)
    given = replace(more, room=room, **{name: getattr(more, name)[kept] for name in names})
    before = given.keypoints.copy()
    second, matches = tracker.update(given)
    assert np.isin(first.track_ids[:40], second.track_ids).sum() >= 35
    assert len(given) <= len(second) <= 300 and (len(second) > len(given)) == bool(room)
    assert np.median(errors_of(matches, geometry.translation(2, 0))) < 0.05
    np.testing.assert_array_equal(given.keypoints, before)


def test_a_track_is_not_followed_into_the_mask(extractor, photo):
    mask, tracker = np.ones(photo.shape, bool), Tracker()
    mask[200:300, 200:300] = False
    for step in range(5):
        features, _ = tracker.update(extractor(shifted(photo, 4 * step), mask))
        x, y = np.rint(features.keypoints).astype(int).T
        assert mask[y, x].all()


def test_frames_of_noise_are_never_verified(rng):
    extractor, tracker = Extractor(min_score=0), Tracker()
    for _ in range(4):
        features, matches = tracker.update(extractor(rng.integers(100, 140, (240, 320), np.uint8)))
        assert len(features) > 300 and not matches.verified


def test_eval_tracks(cli, tmp_path, monkeypatch):
    cli("eval", "tracks", "demo", "--max-frames", 8, "--json", tmp_path / "long.json")
    lengths = json.loads((tmp_path / "long.json").read_text())["results"]
    assert list(lengths) == ["superpoint", "lucas-kanade", "orb"]
    assert all(
        1 < each["mean_length"] <= 7 and each["tracks_a_frame"] > 20 for each in lengths.values()
    )
    walk = rooms.walks()["photographs, sideways"]
    monkeypatch.setattr(tracks, "walks", lambda: {"one": walk})
    monkeypatch.setattr(rooms, "FRAMES", 5)
    monkeypatch.setattr(tracks, "_LATER_FRAMES", 3)
    cli("eval", "tracks", "--json", tmp_path / "exact.json")
    ours, flow, orb = json.loads((tmp_path / "exact.json").read_text())["results"]["one"].values()
    assert max(ours["median_error_px"], flow["median_error_px"]) < 0.4 < orb["median_error_px"]
    assert "does not apply" in cli("eval", "tracks", "--fps", 3, status=1)
