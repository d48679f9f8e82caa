"""The VINS layouts and the DBoW2 vocabulary."""

from itertools import islice

import numpy as np
import pytest

from superpoint_core import InputError
from superpoint_core.backends.shipped_vocabularies import ORB, has_vocabulary, shipped_vocabulary
from superpoint_core.backends.vocabulary import similarity, train_vocabulary
from superpoint_core.backends.vocabulary_files import read_vocabulary
from superpoint_core.evaluation.metrics import pairwise_distances
from superpoint_core.exports.vins import VinsSettings, VinsTracks
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.sources import demo


@pytest.fixture(scope="module")
def results():
    frontend = Frontend(FrontendSettings.parse({}))
    return [frontend.process(frame) for frame in islice(demo.open_demo("stereo").frames(), 8)]


def last_two_clouds(results, layout):
    tracks = VinsTracks(VinsSettings.parse({"vins_layout": layout, "vins_max_tracks": 80}))
    clouds = [tracks.update(result) for result in results]
    assert clouds[0] is None
    return [(cloud.points, list(cloud.channels.values())) for cloud in clouds[-2:]]


def test_vins_mono(results):
    (before, earlier), (points, (ids, u, v, vx, vy)) = last_two_clouds(results, "mono")
    pixels = np.c_[u, v]
    np.testing.assert_allclose(points * 480 + (319.5, 239.5), pixels, atol=1e-3)
    assert len(set(ids)) == len(ids) == 80
    assert pairwise_distances(pixels, pixels)[np.triu_indices(80, 1)].min() >= 30
    _, now, then = np.intersect1d(ids, earlier[0], return_indices=True)
    assert len(now) > 60
    np.testing.assert_allclose(np.c_[vx, vy][now], (points[now] - before[then]) * 30, atol=1e-4)


def test_vins_fusion(results):
    _, (points, (ids, camera, u, _, _, _, *truth)) = last_two_clouds(results, "fusion")
    assert len(truth) == 3 and not np.any(truth) and camera.sum() > 40
    np.testing.assert_allclose(points[:, 0] * 480 + 319.5, u, atol=1e-3)
    for right in np.flatnonzero(camera):
        left = ids.tolist().index(ids[right])
        assert left < right and camera[left] == 0 and 5 < u[left] - u[right] < 40


def test_vocabulary_tells_places_apart(extractor):
    names = ("astronaut.png", "coffee.png", "chelsea.png", "rocket.jpg")
    photos = [demo.photograph(name) for name in names]
    described = [extractor(photo).binary_descriptors for photo in photos]
    vocabulary = train_vocabulary(described, 10, 4)
    bags = [vocabulary.bag_of_words(descriptors) for descriptors in described]
    for index, photo in enumerate(photos):
        query = vocabulary.bag_of_words(extractor(photo[13:, 21:]).binary_descriptors)
        assert np.argmax([similarity(query, bag) for bag in bags]) == index


@pytest.fixture
def vocabulary_file(cli, tmp_path):
    cli("vocabulary", "demo", "--frames", 5, "--out", tmp_path / "words.txt")
    return tmp_path / "words.txt"


def test_vocabulary_text(vocabulary_file):
    header, *lines = vocabulary_file.read_text().split("\n")
    nodes = np.array([line.split() for line in lines], float)
    assert header == "10 6 0 0" and nodes.shape[1] == 35
    parents, own_ids = nodes[:, 0].astype(int), np.arange(1, len(nodes) + 1)
    assert (parents < own_ids).all() and np.bincount(parents).max() == 10
    np.testing.assert_array_equal(nodes[:, 1] == 0, np.isin(own_ids, parents))


def test_the_compact_vocabulary_holds_the_same(cli, vocabulary_file, tmp_path):
    cli("vocabulary", "demo", "--frames", 5, "--out", tmp_path / "words.npz")
    text, compact = (
        np.array([line.split() for line in read_vocabulary(path).as_text().split("\n")[1:]], float)
        for path in (vocabulary_file, tmp_path / "words.npz")
    )
    np.testing.assert_allclose(compact, text, rtol=1e-3)
    vocabulary_file.write_text(vocabulary_file.read_text()[:-30])
    with pytest.raises(InputError, match="cut off"):
        read_vocabulary(vocabulary_file).as_text()


def test_the_shipped_vocabulary_suits_the_shipped_weights(cli, tmp_path, extractor, photo):
    cli("vocabulary", "shipped", "--out", tmp_path / "words.txt")
    assert read_vocabulary(tmp_path / "words.txt").as_text().count("\n") > 100_000
    features = extractor(photo)
    assert has_vocabulary(features.weights_id)

    def gap(name):
        words = shipped_vocabulary(name)
        centres = words.centres[words.words(features.binary_descriptors)]
        return np.unpackbits(centres ^ features.binary_descriptors, axis=1).sum(axis=1).mean()

    assert gap(features.weights_id) < 75 < gap(ORB)


@pytest.mark.parametrize(("rate", "sent"), [(0, 7), (10, 3), (15, 4), (60, 7)])
def test_vins_gets_frames_at_its_own_rate(results, rate, sent):
    tracks = VinsTracks(VinsSettings.parse({"vins_layout": "mono", "vins_rate": rate}))
    assert sum(tracks.update(result) is not None for result in results) == sent
