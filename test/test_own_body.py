"""The robot's own body is masked, soon and wholly, and nothing else is."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from support import DATA, bodies, stage
from support.bodies import circling, drive, open_country, passing, share_on, silhouette, with_body
from support.files import summary, write_bag
from support.scenes import SMALL, moved

from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources.image_files import read_mask
from superpoint_core.sources.opening import open_source, readable_frames

DECK = silhouette("deck 0.3", SMALL.size)


def film(moments, mode="rgbd"):
    return stage.film(moments, mode, SMALL)[0]


@cache
def ahead(mode="rgbd"):
    return film(drive(30, 0.01), mode)


@cache
def turning():
    return film(drive(20, 0.005, turn=1.5, room=stage.box_room()))


@cache
def with_deck():
    return list(with_body(ahead(), "deck 0.3"))


def frontend_with(mask=None, warn=lambda _: None, **settings):
    named = {"mask": "given"} if mask is not None else {}
    settings = FrontendSettings.parse({"max_keypoints": 500, "threads": 1} | named | settings)
    return Frontend(settings, warn, mask=mask)


def run(frames, **settings):
    return list(map(frontend_with(**settings).process, frames))


def masked_frames(results):
    return [index for index, result in enumerate(results) if result.found_mask is not None]


@pytest.mark.parametrize(
    ("frames", "shape", "options", "by_frame"),
    [
        (ahead, "deck 0.4", {"look": 1}, 4),
        (lambda: ahead("stereo"), "deck 0.4", {}, 4),
        (ahead, "mast", {"shake": 0.5, "flicker": 0.4, "look": 2}, 5),
        (turning, "guards", {"away": 0.3, "look": 1}, 2),
        (turning, "deck 0.4", {"has_depth": False, "look": 1}, 2),
        (lambda: bodies.without_depth(turning()), "deck 0.4", {"look": 1}, 8),
        (lambda: film(drive(20, aside=0.01)), "gripper", {"away": 0.3, "look": 1}, 4),
        (lambda: film(drive(28, 0.01, wait=12)), "side 0.4", {"look": 2}, 16),
        (lambda: film(drive(30, 0.003)), "deck 0.3", {}, 12),
        (lambda: film(drive(20, 0.03, room=open_country())), "guards", {"look": 2}, 4),
    ],
)
def test_a_body_is_masked_soon_and_its_keypoints_go_elsewhere(frames, shape, options, by_frame):
    said = []
    frames = list(with_body(frames(), shape, **options))
    results = run(frames, warn=said.append)
    body, first, last = silhouette(shape, SMALL.size), masked_frames(results)[0], results[-1]
    assert first <= by_frame and masked_frames(results) == list(range(first, len(results)))
    assert share_on(body, results[0].features) > 0.15 and share_on(body, last.features) < 0.03
    assert (last.found_mask[~body] == 0).mean() < 0.08
    unmasked = run(frames[-1:])[0].features
    assert len(last.features) >= 0.95 * len(unmasked) * (1 - share_on(body, unmasked))
    assert len(last.matches) > 0.75 * len(last.features)
    assert last.warnings == (("own_body", said[0]),) and len(said) == 1 and "`mask`" in said[0]
    x, y = np.rint(results[first + 1].features.keypoints).astype(int).T
    assert results[first].found_mask[y, x].all()


LOOKALIKES = {
    "a close passer-by": lambda: passing(30, 0.5, 0.6, 0.03, 0.3),
    "a person behind a table": lambda: passing(20, 0.7, 1.5, 0.03, 0, table=True, wall=False),
    "a lorry comes behind a table": lambda: passing(36, 8, 2.5, 0.14, 2.6, table=True),
    "the same before a bare wall": lambda: passing(36, 8, 2.5, 0.14, 2.6, table=True, wall=False),
    "a lorry is half-way past": lambda: passing(26, 8, 2.5, 0.08, -0.3, table=True),
    "towards the horizon": lambda: drive(15, 0.05, room=open_country()),
    "along the horizon": lambda: drive(15, aside=0.03, room=open_country()),
    "up to a near wall": lambda: drive(20, 0.01, room=stage.demo_room(0.3)),
    "around a board": lambda: circling(20, 0.5, 0.8, 0.7),
    "around a post": lambda: circling(20, 0.15, 0.8, 1, 2),
}


@pytest.mark.parametrize("name", LOOKALIKES)
def test_what_only_looks_like_a_body_is_not_masked(name):
    frames = bodies.within_range(film(LOOKALIKES[name]()), 8)
    assert not masked_frames(run(frames)) and not masked_frames(run(bodies.without_depth(frames)))


@pytest.mark.skipif(not (DATA / "sequences").is_dir(), reason="needs the public data")
@pytest.mark.parametrize("name", ["kitti_06", "euroc_mh01", "tum_fr1_rpy"])
def test_real_recordings_show_neither_a_body_nor_a_far_scene(name):
    frames = list(readable_frames(open_source(DATA / "sequences" / name)))[:50]
    assert not {kind for result in run(frames, max_keypoints=1000) for kind, _ in result.warnings}


def test_the_mask_lifts_when_the_arm_has_gone():
    results = run(with_body(ahead(), "mast", look=2, until=12))
    assert 11 in masked_frames(results) and masked_frames(results)[-1] < 20
    assert share_on(silhouette("mast", SMALL.size), results[-1].features) > 0.05
    assert not results[-1].warnings


def test_only_the_part_that_has_gone_is_lifted():
    results = run(with_body(with_body(ahead(), "deck 0.2"), "guards", 0.3, look=1, until=12))
    guards, deck = (silhouette(shape, SMALL.size) for shape in ("guards", "deck 0.2"))
    before, after = (results[index].found_mask == 0 for index in (11, -1))
    assert before[guards].mean() > 0.9 and after[guards].mean() < 0.05
    assert after[deck].mean() >= before[deck].mean() > 0.7


def test_a_wrong_mask_lifts_once_the_robot_drives():
    """From the first frame on, a lorry fills all that is behind the table."""
    lorry = list(passing(10, 8, 2.5, 0.04, -3, table=True))
    results = run(film([*lorry, *drive(14, aside=0.005, room=lorry[-1][0])]))
    assert 9 in masked_frames(results) and results[-1].found_mask is None


def test_the_mask_outlasts_darkness_a_gap_and_a_stop():
    frames = with_deck()[:10]
    still, dark = frames[-1], replace(frames[-1], image=frames[-1].image * 0)
    later = enumerate([dark] * 10 + [still] * 10)
    results = run(frames + [replace(frame, stamp=(150 + n) * 10**8) for n, frame in later])
    assert results[10].break_reason == "a long gap"
    assert np.array_equal(results[-1].found_mask, results[9].found_mask)


def test_it_can_be_switched_off_even_while_running():
    assert not masked_frames(run(with_deck()[:10], mask_body=False))
    frontend = frontend_with()
    assert masked_frames(map(frontend.process, with_deck()[:10]))
    frontend.reconfigure(frontend.settings.changed(mask_body=False))
    result = frontend.process(with_deck()[10])
    assert result.found_mask is None and share_on(DECK, result.features) > 0.1


def test_a_reset_starts_the_search_anew():
    frontend = frontend_with()
    assert masked_frames(map(frontend.process, with_deck()[:10]))
    frontend.reset("reset was called")
    again, fresh = list(map(frontend.process, with_deck()[10:20])), run(with_deck()[10:20])
    assert masked_frames(again) == masked_frames(fresh) != []
    assert np.array_equal(again[-1].features.keypoints, fresh[-1].features.keypoints)


def test_the_body_is_found_again_at_another_size():
    large = Camera.pinhole((480, 360), (360, 360, 239.5, 179.5))
    resized = [
        replace(frame, image=cv2.resize(frame.image, large.size), camera=large)
        for frame in with_deck()[10:22]
    ]
    last = run(with_deck()[:10] + resized)[-1]
    assert last.found_mask.shape == (360, 480)
    assert share_on(silhouette("deck 0.3", large.size), last.features) < 0.03


@pytest.mark.parametrize("settings", [{"any_roll": True}, {"refine": False}, {"pyramid_levels": 2}])
def test_it_adds_to_a_given_mask(settings):
    left = silhouette("side 0.1", SMALL.size)
    last = run(with_body(turning(), "deck 0.3"), mask=np.uint8(~left), **settings)[-1]
    assert not last.found_mask[left].any() and share_on(DECK | left, last.features) < 0.03


def test_results_are_the_same_when_extraction_runs_ahead():
    frontend, frames = frontend_with(), with_deck()[:12]
    waiting, overlapped = frontend.extract(frames[0]), []
    for frame in frames[1:]:
        waiting, last = frontend.extract(frame), waiting
        overlapped.append(frontend.finish(last))
    assert masked_frames(overlapped)
    for one, other in zip(overlapped, run(frames), strict=False):
        assert np.array_equal(one.features.keypoints, other.features.keypoints)


def test_the_path_is_right_and_the_saved_mask_can_be_given(cli, tmp_path):
    topics = {
        "/image": [frame.image for frame in with_deck()],
        "/depth": [np.nan_to_num(frame.depth) for frame in with_deck()],
        "/camera_info": [SMALL],
    }
    saved, poses = tmp_path / "out" / "body_mask.png", tmp_path / "poses.tum"
    command = ("track", write_bag(tmp_path / "bag", topics), "--out", saved.parent, "--overwrite")
    command += ("--trajectory", poses, "--depth-topic", "/depth")
    assert str(saved) in cli(*command)
    assert "`mask`" in summary(saved.parent)["warnings"]["own_body"]
    assert np.loadtxt(poses)[-1, 1:4] == pytest.approx((0, 0, 0.29), abs=0.04)
    mask = read_mask(str(saved))
    assert mask[DECK].mean() < 0.1 and mask[~DECK].mean() > 0.92

    cli(*command, "--mask", saved)
    assert np.loadtxt(poses)[-1, 1:4] == pytest.approx((0, 0, 0.29), abs=0.015)
    assert (read_mask(str(saved)) <= mask).all()
    cli(*command, "--no-mask-body")
    assert not saved.exists() and not summary(saved.parent)["warnings"]


def test_a_body_with_most_of_the_points_does_not_hide_a_scene_that_jerks():
    room = stage.box_room()
    moments = [(room, moved(turn=(0, angle, 0))) for angle in (0, 0, 0, 0.15, 0, 0.17, 0.02, 0.2)]
    results = run(with_body(film(moments), "deck 0.4", look=1))
    assert share_on(silhouette("deck 0.4", SMALL.size), results[0].features) > 0.6
    assert masked_frames(results)[0] <= 5


def test_a_projectors_dots_are_no_body(rng):
    dots = np.zeros(SMALL.size[::-1], np.float32)
    dots.flat[rng.integers(dots.size, size=250)] = 500
    dots = cv2.GaussianBlur(dots, (0, 0), 1)
    lit = [replace(f, image=np.uint8((0.7 * f.image + dots).clip(0, 255))) for f in turning()]
    assert not masked_frames(run(lit)) and not masked_frames(run(bodies.without_depth(lit)))
