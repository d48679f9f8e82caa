import json
import os
import weakref
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from support import DATA
from support.files import write_images

from superpoint_core import Extractor, Features, InputError, Matches, Places
from superpoint_core.frontend import codebook
from superpoint_core.frontend.descriptors import normalised
from superpoint_core.geometry.homographies import warp_points
from superpoint_core.models.loading import load_weights
from superpoint_core.models.weights import space_of
from superpoint_core.sources import demo

WHOLE = Path(os.environ.get("SUPERPOINT_WHOLE", DATA / "whole"))
SIZE = (400, 300)
MOTION = np.array([[0.92, 0.1, 12], [-0.08, 0.95, 25], [1e-4, 0, 1]])
NAMES = ("astronaut.png", "coffee.png", "chelsea.png", "brick.png", "gravel.png")


def later(photo, light=0.3):
    """From elsewhere, in less light."""
    noise = np.random.default_rng(0).normal(0, 1, photo.shape)
    return (cv2.warpPerspective(photo, MOTION, SIZE) * light + noise).clip(0, 255).astype(np.uint8)


def remembering(views):
    places = Places()
    assert [places.add(view) for view in views] == list(range(len(views)))
    return places


def answers(places, features, **options):
    return [found.index for found in places.query(features, **options)]


def hand_built(keypoints, descriptors, **others):
    count = len(keypoints)
    given = {"binary_descriptors": np.zeros((count, 0), np.uint8), "scores": np.ones(count)}
    return Features(keypoints=keypoints, descriptors=descriptors, **given | others)


@pytest.fixture(scope="module")
def photos():
    return [cv2.resize(demo.photograph(name), SIZE, interpolation=cv2.INTER_AREA) for name in NAMES]


@pytest.fixture(scope="module")
def seen(extractor, photos):
    return [extractor(photo) for photo in photos]


@pytest.fixture(scope="module")
def again(extractor, photos):
    return [extractor(later(photo)) for photo in photos]


def test_each_place_is_found_with_true_matches(seen, again):
    places = remembering(seen)
    for index, features in enumerate(again):
        (found,) = places.query(features)
        matches = found.matches
        assert found.index == index and isinstance(matches, Matches) and matches.verified
        assert (seen[index].keypoints[matches.previous_indices] == matches.previous_keypoints).all()
        assert (features.keypoints[matches.indices] == matches.keypoints).all()
        assert len(set(matches.indices)) == len(set(matches.previous_indices)) == len(matches) > 50
        errors = np.hypot(*(warp_points(matches.previous_keypoints, MOTION) - matches.keypoints).T)
        assert np.mean(errors < 3) > 0.9


def test_a_place_that_was_not_seen_gets_no_answer(extractor, photos, seen, again):
    assert Places().query(seen[0]) == []
    places = remembering(seen[:2])
    mirrored = extractor(photos[0][:, ::-1])
    assert [places.query(features) for features in (*again[2:], mirrored)] == [[]] * 4


def test_the_right_descriptors_in_the_wrong_places_are_no_answer(seen, rng):
    shuffled = replace(seen[0], keypoints=rng.permutation(seen[0].keypoints))
    assert remembering(seen).query(shuffled) == []


def test_one_shared_patch_among_dense_points_is_no_answer(rng):
    """Here, any window holds a descriptor that is near enough."""

    def alike():
        keypoints = rng.uniform(0, 200, (2000, 2)).astype(np.float32)
        return keypoints, np.packbits(rng.random((2000, 256)) < 0.2, axis=1)

    (first, first_bits), (second, second_bits) = alike(), alike()
    second[:25], second_bits[:25] = first[:25], first_bits[:25]
    place, query = (
        hand_built(points, np.zeros((2000, 0)), binary_descriptors=bits, image_size=(200, 200))
        for points, bits in ((first, first_bits), (second, second_bits))
    )
    places = remembering([place])
    assert answers(places, place) == [0] and answers(places, query) == []


def test_the_best_comes_first_and_places_can_be_left_out(extractor, photos, seen, again):
    places = remembering([seen[0], seen[1], extractor(later(photos[0], 0.25))])
    assert answers(places, again[0]) == [2, 0]
    assert answers(places, again[0], exclude=range(-30, 1)) == [2]
    assert answers(places, again[0], exclude={2, 99}) == [0]
    assert answers(places, again[0], exclude=np.arange(3)) == []


def test_signatures_find_a_place_among_many_and_excluded_ones_take_no_room(seen, again):
    places = remembering([*seen[1:] * 20, seen[0], *[again[0]] * 30])
    assert len(places) == 111 and answers(places, again[0], exclude=range(81, 111)) == [80]


@pytest.mark.parametrize("model", ["tiny", "base"])
def test_the_models_mix(model, photos, seen):
    assert codebook.shipped_codebook(space_of(load_weights(model).id))
    other = Extractor(weights=model, threads=1)
    places = remembering([*seen[:2], other(photos[2])])
    assert [answers(places, other(later(photo))) for photo in photos[:4]] == [[0], [1], [2], []]


def test_other_weights_work_and_do_not_mix(tmp_path, photos, seen):
    shipped = load_weights("tiny")
    planes = np.random.default_rng(0).standard_normal(shipped.projection.shape, np.float32)
    replace(shipped, stored_projection=planes, space="").save(tmp_path / "own.safetensors")
    own = Extractor(weights=str(tmp_path / "own.safetensors"), threads=1)
    places = remembering([own(photo) for photo in photos[:3]])
    assert [answers(places, own(later(photo))) for photo in photos[:4]] == [[0], [1], [2], []]
    for action in (places.add, places.query):
        with pytest.raises(InputError, match=f"{own(photos[0]).weights_id}.*{seen[0].weights_id}"):
            action(seen[0])
    assert len(places) == 3


@pytest.mark.parametrize("bytes_", [0, 32])
def test_256_floats_alone_will_do(seen, again, rng, bytes_):
    widening = rng.standard_normal((64, 256))

    def widened(features):
        floats = normalised(features.descriptors @ widening)
        blank = np.zeros((len(features), bytes_), np.uint8)
        return hand_built(features.keypoints.astype(float), floats, binary_descriptors=blank)

    places = remembering([widened(features) for features in seen[:3]])
    assert [answers(places, widened(features)) for features in again[:4]] == [[0], [1], [2], []]
    with pytest.raises(InputError, match=r"256 floats.*64 floats"):
        places.query(hand_built(seen[0].keypoints, seen[0].descriptors))


def test_empty_and_tiny_features_take_an_index_and_get_no_answer(extractor, seen, again):
    first = seen[0]
    few = [
        replace(
            first, keypoints=first.keypoints[:n], binary_descriptors=first.binary_descriptors[:n]
        )
        for n in (1, 8)
    ]
    stacked = replace(seen[1], keypoints=np.zeros_like(seen[1].keypoints), image_size=(0, 0))
    nothing = hand_built(np.zeros((0, 2)), np.zeros((0, 0)))
    odd = [nothing, extractor(np.zeros((64, 64), np.uint8)), *few, stacked]
    for name in (first.weights_id, "own"):
        views = [replace(each, weights_id=name) for each in (*odd, first, again[0])]
        places = remembering(views[:-1])
        assert [answers(places, view) for view in views] == [[]] * 5 + [[5], [5]]


def test_malformed_features_are_refused_by_name(seen):
    places, good = remembering(seen[:1]), seen[1]
    for name, changes in (
        ("keypoints", {"keypoints": good.keypoints * np.nan}),
        ("keypoints", {"keypoints": good.keypoints[:, :1]}),
        ("binary_descriptors", {"binary_descriptors": good.binary_descriptors[1:]}),
        ("descriptors", {"binary_descriptors": np.zeros(0), "descriptors": np.zeros((0, 64))}),
    ):
        for action in (places.add, places.query):
            with pytest.raises(InputError, match=f"`{name}`"):
                action(replace(good, **changes))
    assert places.add(good) == 1


@pytest.mark.parametrize("name", [None, "own"])
def test_answers_repeat_whatever_was_asked_before(seen, again, name):
    *views, query = (replace(f, weights_id=name or f.weights_id) for f in (*seen, again[2]))
    quiet, busy = remembering(views), Places()
    for view in views:
        busy.query(view), busy.add(view), cv2.setRNGSeed(len(busy))
    (first,), (second,) = quiet.query(query), busy.query(query)
    np.testing.assert_equal(vars(first.matches), vars(second.matches))


def test_nothing_of_the_callers_is_kept(extractor, photos, again):
    features = extractor(photos[0])
    places = remembering([features])
    features.keypoints[:], features.binary_descriptors[:] = 0, 0
    kept = [weakref.ref(features.image), weakref.ref(features.descriptors)]
    del features
    assert all(each() is None for each in kept) and answers(places, again[0]) == [0]


def test_bits_are_counted_without_numpy_2(monkeypatch, rng):
    values = np.r_[rng.integers(0, 2**64, 99, np.uint64), np.array([0, 2**64 - 1], np.uint64)]
    monkeypatch.delattr(np, "bitwise_count", raising=False)
    assert codebook._set_bits(values).tolist() == [each.bit_count() for each in values.tolist()]


def test_a_codebook_is_stored_under_a_version(tmp_path, seen, monkeypatch):
    fitted = codebook.Codebook.fit(seen[0].binary_descriptors)
    fitted.save(tmp_path / "now.npz")
    for name, value in vars(codebook.Codebook.load(tmp_path / "now.npz")).items():
        np.testing.assert_allclose(value, getattr(fitted, name), atol=1e-3)
    monkeypatch.setattr(codebook, "_FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="later release"):
        codebook.Codebook.load(tmp_path / "now.npz")


def test_look_alike_corridors_close_no_false_loop(extractor):
    if not (folder := WHOLE / "rtabmap_samples").is_dir():
        pytest.skip("RTAB-Map's samples are not here")
    loops, places, right = cv2.imread(str(folder / "loops.png"), 0) > 0, Places(), []
    for index, path in enumerate(sorted((folder / "samples").iterdir())):
        features = extractor(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE))
        found = answers(places, features, exclude=range(index - 9, index))
        right += [loops[index, best] for best in found[:1]]
        places.add(features)
    assert all(right) and len(right) >= 0.9 * loops.any(axis=1).sum()


def test_the_command_measures_two_passes_and_unrelated_photos(cli, tmp_path, photos):
    day = write_images(tmp_path / "day", photos[:3])
    night = write_images(tmp_path / "night", [*map(later, photos[:2]), photos[3]])
    others = write_images(tmp_path / "others", [*photos[3:], photos[0], photos[0][::-1]])
    command = ["eval", "retrieval", day, "--queries", night, "--threads", 1]
    cli(*command, "--unrelated", others, "--train", day, "--levels", 2, "--json", tmp_path / "r")
    report = json.loads((tmp_path / "r").read_text())
    assert list(report["places"]) == ["superpoint", "sift", "orb"]
    assert list(report["results"]) == ["superpoint", "orb"]
    ours = report["places"]["superpoint"]
    assert ours["recall_at_1"] == ours["answered"] == pytest.approx(2 / 3)
    assert ours["unrelated_answered"] == 0.25
    assert "need --train" in cli(*command, "--levels", 2, status=1)
    assert "3 and 4 frames" in cli(*command[:4], others, status=1)

    # With poses, the first answer is a wrong one.
    np.savetxt(day / "groundtruth.txt", [[i / 10, i, 0, 0, 0, 0, 0, 1] for i in range(3)])
    assert "night has no ground truth" in cli(*command, status=1)
    np.savetxt(
        night / "groundtruth.txt", [[i / 10, 1, 0, 9 * (i > 1), 0, 0, 0, 1] for i in range(3)]
    )
    cli(*command, "--methods", "superpoint", "--json", tmp_path / "posed")
    ours = json.loads((tmp_path / "posed").read_text())["places"]["superpoint"]
    assert (ours["recall_at_1"], ours["answered"]) == (0.5, 1)
