"""`detect: auto`: when the network runs, and what the frames between its runs hold."""

import json
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from support import stage
from support.bodies import drive, share_on, silhouette, with_body
from support.draws import texture
from support.scenes import SMALL

from superpoint_core import Extractor, InputError, Tracker
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.frontend.stereo_blocks import BlockSearch
from superpoint_core.frontend.tracking import StreamTracker
from superpoint_core.geometry.poses import rigid

WALL = texture(np.random.default_rng(0), 500, 700)


def view(x=0.0, y=0.0, turn=0.0, zoom=1.0):
    warp = cv2.getRotationMatrix2D((200 + x, 170 + y), turn, zoom)
    warp[:, 2] += -40 - x, -50 - y
    return cv2.warpAffine(WALL, warp, (320, 240))


def tracked(images, extractor, mask=None):
    tracker = Tracker(detect="auto")
    return [tracker.track(image, extractor, mask) for image in images]


def detections(results):
    return [index for index, (features, _) in enumerate(results) if features.is_detected]


def through_frontend(frames, warn=lambda _: None, **settings):
    settings = FrontendSettings.parse({"detect": "auto", "max_keypoints": 500} | settings)
    return list(map(Frontend(settings, warn).process, frames))


@cache
def ahead(mode="rgbd"):
    return stage.film(drive(14, 0.01), mode, SMALL)[0]


def test_a_followed_frame_holds_the_tracks_that_go_on(extractor):
    results = tracked([view(2.3 * step, 0.6 * step) for step in range(5)], extractor)
    assert detections(results) == [0, 1]
    for (before, _), (features, matches) in zip(results[1:], results[2:], strict=False):
        rows = matches.previous_indices
        assert matches.verified and len(features) == len(matches) > 0.9 * len(before)
        assert features.weights_id == before.weights_id and features.image_size == (320, 240)
        for name in ("track_ids", "descriptors", "binary_descriptors", "octaves"):
            np.testing.assert_array_equal(getattr(features, name), getattr(before, name)[rows])
        np.testing.assert_array_equal(features.track_ages, before.track_ages[rows] + 1)
        np.testing.assert_array_equal(matches.keypoints, features.keypoints[matches.indices])
        errors = before.keypoints[rows] - matches.keypoints - (2.3, 0.6)
        assert np.median(np.abs(errors)) < 0.03 and np.abs(errors).max() < 1


def test_always_is_update_of_the_extracted(extractor):
    first, second = Tracker(), Tracker()
    for image in (view(step) for step in range(4)):
        one, other = first.track(image, extractor)[0], second.update(extractor(image))[0]
        assert one.is_detected
        np.testing.assert_array_equal(one.keypoints, other.keypoints)


def test_a_standing_camera_is_detected_now_and_then(extractor):
    assert detections(tracked([view()] * 64, extractor)) == [0, 1, 31, 61]


@pytest.mark.parametrize(
    ("images", "longest"),
    [
        ((view(x=6 * step) for step in range(20)), 8),  # ten degrees are 45 px
        ((view(turn=1.5 * step) for step in range(20)), 7),
        ((view(zoom=1.015**step) for step in range(20)), 7),
    ],
)
def test_new_view_is_detected_in_time(extractor, images, longest):
    gaps = np.diff([*detections(tracked(images, extractor)), 20])
    assert 4 <= gaps.max() <= longest


def test_circling_a_scene_is_new_view_though_it_stays_in_the_middle(extractor):
    poses = (
        rigid(cv2.Rodrigues(np.array([0, -x / 3.5, 0]))[0], np.array([x, 0, 0]))
        for x in np.arange(25) * 0.03
    )
    images = (stage.render(stage.demo_room(), pose, SMALL)[0] for pose in poses)
    assert np.diff([*detections(tracked(images, extractor)), 25]).max() <= 15  # 0.13 of the depth


@pytest.mark.parametrize("last", [view(90, 60), view() * 0, view()[::-1], view()[:200]])
def test_a_jolt_blindness_or_another_size_is_detected_at_once(extractor, last):
    assert detections(tracked([view()] * 3 + [last], extractor)) == [0, 1, 3]


def test_thinned_tracks_are_made_up_and_a_mask_holds(extractor):
    tracker, mask = Tracker(detect="auto"), np.ones((240, 320), bool)
    mask[:, :90] = False
    full = [tracker.track(view(), extractor)[0] for _ in range(3)][-1]
    thinned, again = (tracker.track(view(), extractor, mask)[0] for _ in range(2))
    assert not thinned.is_detected and len(thinned) < 0.8 * len(full) and again.is_detected
    assert min(each.keypoints[:, 0].min() for each in (thinned, again)) >= 89.5


def test_another_extractor_is_not_passed_over(extractor):
    tracker = Tracker(detect="auto")
    for _ in range(3):
        tracker.track(view(), extractor)
    assert len(tracker.track(view(), Extractor(max_keypoints=50))[0]) == 50


def test_a_large_image_is_detected_at_half_size_and_aligned_at_full(extractor):
    wall = cv2.resize(WALL, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    images = [wall[step : step + 720, 3 * step :][:, :1280] for step in range(3)]
    results = tracked(images, extractor)
    halved = extractor(cv2.resize(images[0], (640, 360), interpolation=cv2.INTER_AREA))
    np.testing.assert_allclose(results[0][0].keypoints, 2 * halved.keypoints + 0.5, atol=1e-3)
    for _, matches in results[1:]:
        errors = matches.previous_keypoints - matches.keypoints - (3, 1)
        assert len(matches) > 800 and np.median(np.abs(errors)) < 0.03


def test_auto_says_that_it_needs_refine():
    with pytest.raises(InputError, match="needs `refine`"):
        Tracker(detect="auto", refine=False)
    warnings = []
    results = through_frontend(ahead()[:4], warnings.append, refine=False)
    assert all(result.features.is_detected for result in results)
    assert len(warnings) == 1 and "needs `refine`" in warnings[0]


def test_a_slow_stream_is_detected_each_second_and_replays_alike():
    frames = [replace(ahead()[0], stamp=index * NANOSECONDS // 4) for index in range(10)]
    first, second = (through_frontend(frames, threads=threads) for threads in (1, 2))
    assert [result.index for result in first if result.features.is_detected] == [0, 1, 5, 9]
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one.features.keypoints, other.features.keypoints)


def test_stereo_depth_follows_from_the_last_disparity(monkeypatch):
    searches, search = [], BlockSearch.__call__
    monkeypatch.setattr(
        BlockSearch, "__call__", lambda *given: searches.append(1) or search(*given)
    )
    results = through_frontend(ahead("stereo"))
    assert len(searches) == sum(result.features.is_detected for result in results) < 4
    features, truth = results[-1].features, stage.render(*list(drive(14, 0.01))[-1], SMALL)[1]
    x, y = np.rint(features.keypoints[features.depth > 0]).astype(int).T
    assert not features.is_detected and len(x) > 0.7 * len(features)
    assert np.median(np.abs(features.depth[features.depth > 0] / truth[y, x] - 1)) < 0.015


def test_the_body_is_found_between_the_network_s_runs():
    results = through_frontend(with_body(ahead(), "deck 0.3"))
    assert results[6].found_mask is not None
    assert share_on(silhouette("deck 0.3", SMALL.size), results[-1].features) < 0.02
    assert sum(result.features.is_detected for result in results) < 7


def test_bench_runs_the_front_end_in_the_mode_that_it_is_given(cli, tmp_path, monkeypatch):
    followed, follow = [], StreamTracker.follow
    monkeypatch.setattr(
        StreamTracker, "follow", lambda *given: followed.append(1) or follow(*given)
    )
    path = tmp_path / "bench.json"
    cli(
        "bench",
        "--frames",
        2,
        "--peers",
        "orb",
        "--size",
        "160x120",
        "--detect",
        "auto",
        "--json",
        path,
    )
    report = json.loads(path.read_text())
    ratio = report["frontend"]["cpu_ms"] / report["results"]["orb"]["cpu_ms"]
    assert followed and report["frontend"]["cpu_over_orb"] == pytest.approx(ratio, rel=0.01)
