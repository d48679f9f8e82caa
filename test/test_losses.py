"""The losses against small cases worked out from the paper's equations."""

import math

import pytest

torch = pytest.importorskip("torch")

from superpoint_core.training import losses
from superpoint_core.training.objective import objective
from superpoint_core.training.pair_terms import ViewPairs
from superpoint_core.training.recipe import JointStage, LossSettings

IDENTITY = torch.eye(3)[None]


def shifted(x):
    return torch.tensor([[[1.0, 0, x], [0, 1, 0], [0, 0, 1]]])


@pytest.mark.parametrize("offset", [0, 3.5])
def test_descriptors_are_read_left_of_and_above_their_points(offset):
    pixels = torch.cartesian_prod(torch.arange(64.0), torch.arange(64.0)).flip(1).view(1, 64, 64, 2)
    points = torch.full((1, 500, 2), 30.25)
    batch = {"partners": pixels, "homography": IDENTITY}
    pairs = ViewPairs(batch, points, torch.ones(1, 500), None, 0, offset)
    # Each cell's descriptor is its own place, and a one.
    places = torch.cat([pixels[0, ::8, ::8] + 3.5, torch.ones(8, 8, 1)], dim=2).permute(2, 0, 1)
    seen = pairs.sighting(torch.zeros(2, 65, 8, 8), places.expand(2, -1, -1, -1))
    first, second = (each[:, :2] / each[:, 2:] for each in (seen.first, seen.second))
    wanted = (26.5, 30) if offset else (30.25, 30.25)
    assert (first.min(), first.max()) == pytest.approx(wanted, abs=0.05)
    assert ((first - second).abs().mean() > 0.5) == bool(offset)


def test_cross_entropy():
    targets = losses.hard_targets(torch.tensor([[[10.2, 2.8]]]), torch.tensor([[True]]), (1, 2))
    assert targets.argmax(dim=1).tolist() == [[[64, 3 * 8 + 2]]]
    logits = torch.zeros(1, 65, 1, 2)
    logits[0, 26, 0, 1] = math.log(64)  # probability one half
    loss = losses.detector_loss(logits, targets, torch.tensor([[[True, True]]]))
    assert loss.item() == pytest.approx((math.log(65) + math.log(2)) / 2)
    only_second = losses.detector_loss(logits, targets, torch.tensor([[[False, True]]]))
    assert only_second.item() == pytest.approx(math.log(2))


def test_of_two_labels_in_a_cell_one_is_kept():
    points = torch.tensor([[[1.0, 0], [2, 0], [3, 0]]])
    targets = losses.hard_targets(points, torch.tensor([[True, True, False]]), (1, 1)).flatten()
    assert targets.sum() == 1 and targets[1] + targets[2] == 1


def test_soft_targets_cross_cells():
    targets = losses.soft_targets(torch.tensor([[[7.25, 0]]]), torch.ones(1, 1), (1, 2))[0, :, 0]
    assert targets[[7, 64], 0].tolist() == [0.75, 0.25] and targets[[0, 64], 1].tolist() == [
        0.25,
        0.75,
    ]


# Three cells in a row. Similarities, first image by row:  1  .6  0  /  0  .8  1  /  1  .6  0
FIRST = torch.tensor([[1.0, 0], [0, 1], [1, 0]]).T.reshape(1, 2, 1, 3)
SECOND = torch.tensor([[1.0, 0], [0.6, 0.8], [0, 1]]).T.reshape(1, 2, 1, 3)
VALID = torch.ones(1, 2, 1, 3, dtype=torch.bool)
# Neighbours lie exactly 8 px apart and so correspond; only the two far corners do not.
HINGE_AT_IDENTITY = (250 * (0 + 0.4 + 1 + 0.2 + 0 + 0.4 + 1) + (0 + 0.8)) / 9


@pytest.mark.parametrize(
    ("homography", "settings", "wanted"),
    [
        (IDENTITY, {}, HINGE_AT_IDENTITY),
        # Moved by 12 px, cell 0 corresponds to cells 1 and 2, and cell 1 to cell 2.
        (shifted(12), {}, (250 * (0.4 + 1 + 0) + (0.8 + 0 + 0.6 + 0.8 + 0.4 + 0)) / 9),
        (IDENTITY, {"balanced": True, "positive_weight": 1}, 3 / 7 + 0.8 / 2),
    ],
)
def test_dense_hinge(homography, settings, wanted):
    loss = losses.dense_descriptor_loss(
        FIRST, SECOND, homography, VALID, LossSettings.parse(settings)
    )[0]
    assert loss.item() == pytest.approx(wanted)


def test_the_total_is_the_papers_equation():
    batch = {
        "images": torch.zeros(1, 2, 8, 24),
        "points": torch.zeros(1, 2, 3, 2),
        "visible": torch.zeros(1, 2, 3, dtype=torch.bool),
        "valid_cells": VALID,
        "homography": IDENTITY,
    }
    stage = JointStage.parse({"name": "x", "kind": "joint", "steps": 1})
    terms = objective(stage, batch, torch.zeros(2, 65, 1, 3), torch.cat([FIRST, SECOND]))
    assert terms["loss"].item() == pytest.approx(2 * math.log(65) + 0.0001 * HINGE_AT_IDENTITY)


def test_infonce():
    loss = losses.sparse_descriptor_loss(torch.eye(2), torch.eye(2), temperature=0.5)
    assert loss.tolist() == pytest.approx([math.log(1 + math.exp(-2))] * 2)


def test_agreement_follows_the_homography():
    heatmaps, valid = torch.full((1, 2, 32, 32), 1e-6), torch.ones(1, 2, 4, 4, dtype=torch.bool)
    heatmaps[0, 0, 13, 13] = heatmaps[0, 1, 13, 15] = 1
    assert losses.agreement_loss(heatmaps, shifted(2), valid).item() == pytest.approx(0, abs=0.01)
    assert losses.agreement_loss(heatmaps, IDENTITY, valid).item() > 5
