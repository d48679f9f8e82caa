"""`weights: paper`: the paper's network, wherever the other models work."""

from importlib.util import find_spec

import cv2
import numpy as np
import pytest
from support.files import summary, write_kitti
from test_places import NAMES, SIZE, answers, later, remembering

from superpoint_core import Extractor, InputError, match
from superpoint_core.backends.shipped_vocabularies import has_vocabulary
from superpoint_core.frontend.codebook import shipped_codebook
from superpoint_core.models.loading import load_weights
from superpoint_core.models.weights import space_of
from superpoint_core.sources import demo


@pytest.fixture(scope="module")
def paper():
    return Extractor(weights="paper", threads=1)


def test_it_has_the_papers_layers_and_uses_their_width():
    weights = load_weights("paper")
    kernels = [weights.tensors[f"{c.name}.conv.weight"] for c in weights.architecture.convolutions]
    assert [len(kernel) for kernel in kernels] == [64] * 4 + [128] * 4 + [256, 65, 256, 256]
    for kernel in kernels:  # a grown network starts with input channels that nothing reads
        strengths = np.sqrt(np.square(kernel).mean(axis=(0, 2, 3)))
        assert strengths.min() > 0.02 * strengths.max()


@pytest.mark.parametrize("binary", [False, True])
def test_it_matches_itself_and_refuses_the_other_models(paper, extractor, walk, binary):
    first = paper(walk[0])
    found = match(first, paper(walk[6]), binary=binary)
    assert first.descriptors.shape == (1000, 256) and found.verified and len(found) > 300
    with pytest.raises(InputError, match="superpoint-"):
        match(first, extractor(walk[6]), binary=binary)


@pytest.mark.parametrize(
    ("precision", "pixels", "share", "cosine"),
    [("fp32", 0.01, 0.99, 0.9999), ("int8", 0.5, 0.75, 0.98)],
)
def test_openvino_agrees_with_torch(photo, precision, pixels, share, cosine):
    pytest.importorskip("torch")
    image = photo[:203, 130:381]
    reference = Extractor(weights="paper", engine="torch", device="cpu")(image)
    features = Extractor(weights="paper", engine="openvino", precision=precision)(image)
    gaps = np.linalg.norm(reference.keypoints[:, None] - features.keypoints, axis=2)
    same = gaps.min(axis=1) < pixels
    products = reference.descriptors * features.descriptors[gaps.argmin(axis=1)]
    assert same.mean() > share and products[same].sum(axis=1).mean() > cosine


def test_its_bits_are_close_enough_to_bases_to_share_their_vocabulary(paper, photo):
    ours, theirs = paper(photo), Extractor(weights="base", threads=1)(photo)
    gaps = np.linalg.norm(ours.keypoints[:, None] - theirs.keypoints, axis=2)
    differing = ours.binary_descriptors ^ theirs.binary_descriptors[gaps.argmin(axis=1)]
    distances = np.unpackbits(differing[gaps.min(axis=1) < 1], axis=1).sum(axis=1)
    assert len(distances) > 300 and np.median(distances) < 55  # chance gives 128
    assert has_vocabulary(ours.weights_id) and shipped_codebook(space_of(ours.weights_id))


def test_it_recognises_places(paper):
    photos = [cv2.resize(demo.photograph(n), SIZE, interpolation=cv2.INTER_AREA) for n in NAMES[:4]]
    places = remembering([paper(photo) for photo in photos[:3]])
    assert [answers(places, paper(later(photo))) for photo in photos] == [[0], [1], [2], []]


@pytest.mark.parametrize("backend", ["graph", "orbslam3"])
def test_the_back_ends_map_with_it(cli, tmp_path, backend):
    if backend == "orbslam3" and not find_spec("pyorbslam3"):
        pytest.skip("pyorbslam3 is not installed")
    source, out = write_kitti(tmp_path / "kitti", 6), tmp_path / "out"
    said = cli("slam", source, "--out", out, "--backend", backend, "--weights", "paper")
    assert summary(out)["poses"] == 6 and summary(out)["ate_m"] < 0.01
    assert "superpoint-" in said and "no vocabulary" not in said
