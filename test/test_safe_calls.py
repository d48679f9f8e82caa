"""Threads, Ctrl-C, reused arrays and hand-built `Features` neither crash nor mix results."""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from support.draws import texture

from superpoint_core import InputError, Tracker, match

WALL = texture(np.random.default_rng(0), 140, 200)
IMAGES = [WALL[step : step + 120, step : step + 160] for step in range(8)]


@pytest.fixture(scope="module")
def features(extractor):
    return [extractor(image) for image in IMAGES]


def test_threads_take_turns_on_an_extractor(extractor, features):
    with ThreadPoolExecutor(4) as pool:
        for found, wanted in zip(pool.map(extractor, IMAGES * 5), features * 5, strict=True):
            np.testing.assert_array_equal(found.descriptors, wanted.descriptors)


def test_threads_take_turns_on_a_tracker(extractor, features):
    tracker = Tracker(detect="auto")

    def work(index):
        if index % 17 == 0:
            tracker.reset()
        step = index % len(IMAGES)
        return (
            tracker.track(IMAGES[step], extractor) if index % 5 else tracker.update(features[step])
        )

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(work, range(100)))
    for found, matches in results:
        assert len(set(found.track_ids)) == len(found)
        np.testing.assert_array_equal(matches.keypoints, found.keypoints[matches.indices])
    assert sum(len(matches) > 50 for _, matches in results) > 80


def interrupted_at(line, work, *arguments):
    """Whether Ctrl-C, at that many lines into the tracker's own files, came before the end."""
    lines = count()

    def trace(frame, event, _):
        name = frame.f_code.co_filename
        if not name.endswith(("tracking.py", "track_table.py", "schedule.py")):
            return None
        if event == "line" and next(lines) == line:
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work(*arguments)
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(before)
    return False


@pytest.mark.parametrize("detect", ["always", "auto"])
def test_ctrl_c_leaves_tracks_that_go_on_or_have_ended(extractor, features, detect):
    tracker = Tracker(detect=detect)
    for line in count(0, 3):
        tracker.reset()
        for image in IMAGES[:2]:
            before, _ = tracker.track(image, extractor)
        if not interrupted_at(line, tracker.track, IMAGES[2], extractor):
            break
        after, matches = tracker.update(features[3])
        if len(matches):
            ids = before.track_ids[matches.previous_indices]
            np.testing.assert_array_equal(after.track_ids[matches.indices], ids)
        else:
            assert after.track_ids.min() > before.track_ids.max()
    assert line > 60


@pytest.mark.parametrize("detect", ["always", "auto"])
def test_arrays_that_the_caller_writes_to_change_nothing(extractor, detect):
    careful, careless, buffer = Tracker(detect=detect), Tracker(detect=detect), IMAGES[0].copy()
    for image in IMAGES:
        buffer[:] = image
        wanted, (found, matches) = (
            careful.track(image, extractor)[0],
            careless.track(buffer, extractor),
        )
        buffer[:] = 0
        for name in ("keypoints", "descriptors", "binary_descriptors", "track_ids", "image"):
            np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name))
        for values in (*vars(found).values(), *vars(matches).values()):
            if isinstance(values, np.ndarray):
                values[...] = 1


def tracked(first, second):
    tracker = Tracker()
    tracker.update(first)
    return tracker.update(second)[1]


@pytest.mark.parametrize("matcher", [match, tracked])
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("keypoints", lambda points: np.rint(points).astype(int)),
        ("keypoints", lambda points: points[:, None]),
        ("keypoints", lambda points: points.tolist()),
        ("descriptors", lambda values: np.asfortranarray(512.0 * values, np.float64)),
        ("mask", lambda _: None),
        ("image", lambda _: None),
        ("image_size", list),
    ],
)
def test_hand_built_features_work(features, matcher, name, change):
    built = (replace(each, **{name: change(getattr(each, name))}) for each in features[:2])
    matches = matcher(*built)
    assert len(matches) > 0.8 * len(matcher(*features[:2])) > 50
    assert np.median(matches.previous_keypoints - matches.keypoints) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("matcher", [match, tracked])
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("keypoints", lambda points: points.T),
        ("keypoints", lambda points: [object()] * len(points)),
        ("scores", lambda scores: scores[1:]),
        ("descriptors", lambda values: values[1:]),
        ("descriptors", lambda values: values[:0]),
        ("descriptors", lambda values: values * np.nan),
        ("binary_descriptors", lambda values: values / 2),
        ("undistorted_keypoints", lambda _: np.zeros((3, 2))),
        ("mask", lambda _: np.ones((3, 3))),
        ("room", lambda _: -1),
    ],
)
def test_features_that_cannot_be_right_are_refused_by_name(features, matcher, name, change):
    with pytest.raises(InputError, match=f"`{name}`"):
        matcher(features[0], replace(features[1], **{name: change(getattr(features[1], name))}))


def test_refused_input_ends_no_track(extractor, features):
    tracker = Tracker()
    tracker.update(features[0])
    with pytest.raises(InputError, match="have 32 values, but the last had 64"):
        tracker.update(replace(features[1], descriptors=features[1].descriptors[:, :32]))
    with pytest.raises(InputError, match="needs an Extractor"):
        tracker.track(IMAGES[1], None)
    assert len(tracker.update(features[1])[1]) > 50
