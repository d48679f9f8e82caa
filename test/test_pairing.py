"""The nearest partner wins, at any rate, order and pattern of drops."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.files import SECOND, Record, read, write_bag

from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.sources.pairing import Timed, paired
from superpoint_ros.inbox import Inbox

TOLERANCE = 0.02


@st.composite
def rigs(draw):
    """Each camera's stamps by frame number. The right one may be early or late, and both drop."""
    random = np.random.default_rng(draw(st.integers(0, 999)))
    period = SECOND // draw(st.sampled_from([5, 15, 30, 60, 90, 200]))
    offset = int(
        min(period * 0.15, SECOND * TOLERANCE * 0.9) * draw(st.sampled_from([0, 0, -1, 1]))
    )
    chance = draw(st.sampled_from([0, 0.1, 0.4]))
    kept = random.random((2, 40)) >= chance
    kept[:, :3] = True  # no rate can be known from less
    left, right = (
        {int(n): 5 * SECOND + int(n) * period + shift for n in np.flatnonzero(row)}
        for row, shift in zip(kept, (0, offset), strict=True)
    )
    return left, right, random


@given(rigs(), st.integers(-3 * SECOND, 3 * SECOND), st.booleans())
def test_a_recording_gives_each_image_its_own_partner_or_none(rig, lag, shuffle):
    left, right, _ = rig
    others = [Timed(stamp, stamp + lag, number) for number, stamp in right.items()]
    if shuffle and others[1].stamp - others[0].stamp < SECOND // 50:
        others[4:6] = others[5:3:-1]
    images = [Timed(stamp, stamp, number) for number, stamp in left.items()]
    found = {image.content: other for image, other in paired(images, others, TOLERANCE)}
    assert found == {number: number if number in right else None for number in left}


def message(stamp, number):
    time = SimpleNamespace(sec=stamp // SECOND, nanosec=stamp % SECOND)
    return SimpleNamespace(header=SimpleNamespace(stamp=time), data=b"", number=number)


@given(rigs(), st.booleans(), st.integers(-3, 3))
def test_live_each_image_gets_its_own_partner_or_none(rig, lossless, lag):
    left, right, random = rig
    settings = {"mode": "stereo", "lossless": lossless, "partner_timeout": 10}
    inbox, found = Inbox(NodeSettings.parse(settings)), {}
    arrivals = [(n + random.random(), inbox.put_image, s, n) for n, s in left.items()]
    arrivals += [(n + lag + random.random(), inbox.put_partner, s, n) for n, s in right.items()]
    for _, put, stamp, number in sorted(arrivals, key=lambda arrival: arrival[0]):
        put(message(stamp, number))
        while random.random() < 0.9 and (delivery := inbox.poll()):
            found[delivery.image.number] = delivery.partner and delivery.partner.number
    assert len(found) >= 5
    assert found == {number: number if number in right else None for number in found}


def partners(images, others, tolerance=TOLERANCE):
    """From milliseconds, recorded in the order given."""
    streams = ([Timed(t * 10**6, i, t) for i, t in enumerate(each)] for each in (images, others))
    return [other for _, other in paired(*streams, tolerance)]


def test_cameras_that_run_freely_pair_within_the_tolerance():
    assert partners([0, 33, 67, 100], [15, 49, 82, 116]) == [15, 49, 82, 116]
    assert partners([1000, 1100, 1200], [995, 1100, 1230]) == [995, 1100, None]
    assert partners([1000, 1100, 1200], [995, 1100, 1230], 0) == [None, 1100, None]
    assert partners([0, 100], range(3, 120, 11)) == [3, 102]


def test_pairing_survives_a_clock_that_jumps_back_and_a_wild_stamp():
    looped = [9000, 9100, 9200, 100, 200, 300]
    assert partners(looped, looped) == looped
    assert partners([0, 100, 200, 300], [0, 99999, 200, 300]) == [0, None, 200, 300]


def numbered(number):
    return np.full((8, 8), number, np.uint8)


@pytest.mark.parametrize("order", ["left first", "right first", "one camera after the other"])
def test_a_bag_at_60_hz_with_drops(tmp_path, order):
    topics = {
        f"/{side}/image": [
            Record(numbered(n), SECOND + n * SECOND // 60) for n in range(90) if n != gone
        ]
        for side, gone in (("left", 2), ("right", 5))
    }
    keys = {
        "left first": lambda record: (record[1], record[0]),
        "right first": lambda record: (record[1], record[0] == "/left/image"),
        "one camera after the other": lambda record: record[0],
    }
    bag = write_bag(tmp_path / "b", topics, edit=lambda records: sorted(records, key=keys[order]))
    found = {
        f.image[0, 0]: f.right is not None and f.right[0, 0] for f in read(bag, mode="stereo")[1]
    }
    assert found == {n: n != 5 and n for n in range(90) if n != 2}


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_record_times_stand_in_for_zero_stamps(tmp_path, storage):
    topics = {
        f"/{side}/image": [Record(numbered(n), 0, 7 * SECOND + n * 10**8 + lag) for n in numbers]
        for side, lag, numbers in (("left", 0, (0, 1, 2, 3)), ("right", 10**6, (0, 2, 3)))
    }
    bag = write_bag(tmp_path / ("b.bag" if storage == "ros1" else "b"), topics, storage)
    frames = read(bag, mode="stereo")[1]
    assert [frame.stamp for frame in frames] == [7 * SECOND + n * 10**8 for n in range(4)]
    assert frames[1].right is None and frames[2].right[0, 0] == 2
