import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import HAS_ROS_WHEELS
from support.scenes import moved
from support.trees import link, tree_of

from superpoint_core import InputError
from superpoint_ros.slam.tf_buffer import MOST_LINKS, MOST_SAMPLES, Link, NoTransformError
from superpoint_ros.slam.tf_decoding import links_in

SECOND = 10**9


def along(*samples):
    return tree_of(moving=[("a", "b", moved(x), round(at * SECOND)) for at, x in samples])


def x_at(tree, seconds, **options):
    return tree.lookup("a", "b", round(seconds * SECOND), **options)[0, 3]


def test_a_lookup_goes_up_one_branch_and_down_another():
    arm, eye = moved(1, turn=(0, 0, 1)), moved(0, 2, turn=(0.5, 0, 0))
    tree = tree_of([("base", "arm", arm), ("base", "eye", eye)], [("odom", "base", moved(9), 5)])
    # The link above the two is not known at this stamp, and is not needed.
    np.testing.assert_allclose(tree.lookup("arm", "eye", 77), np.linalg.inv(arm) @ eye, atol=1e-9)
    np.testing.assert_allclose(tree.lookup("odom", "eye", 5), moved(9) @ eye, atol=1e-9)
    with pytest.raises(InputError, match="does not join 'moon' to 'arm'"):
        tree.lookup("arm", "moon", 5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_turn_is_interpolated_evenly_and_the_short_way(sign):
    tree = tree_of(moving=[("a", "b", moved(0, turn=(0, 0, 2)), 0)])
    end = np.r_[4, 0, 0, sign * np.array([0, 0, np.sin(2), np.cos(2)])]  # by 4 rad
    tree.add(Link(100, "a", "b", tuple(end)))
    np.testing.assert_allclose(tree.lookup("a", "b", 25), moved(1, turn=(0, 0, 2.5)), atol=1e-9)


@pytest.mark.parametrize(
    ("seconds", "words", "is_on_its_way"),
    [(11.2, "ends 0.20 s before", True), (50, "ends 39.00 s", False), (9, "begins 1.00 s", False)],
)
def test_nothing_is_extrapolated(seconds, words, is_on_its_way):
    with pytest.raises(NoTransformError, match=f"a -> b {words}") as caught:
        x_at(along((10, 0), (11, 1)), seconds, may_rest=True)
    assert caught.value.is_on_its_way == is_on_its_way


def test_a_link_that_stood_still_may_be_taken_to_rest():
    tree = along((10, 0), (11, 1), (12, 1))
    assert x_at(tree, 99, may_rest=True) == 1
    with pytest.raises(NoTransformError):
        x_at(tree, 99)


def test_when_time_goes_back_the_old_future_is_forgotten():
    tree = along((10, 0), (11, 1), (12, 2), (10, 5), (10.5, 6))
    assert x_at(tree, 10.25) == 5.5
    with pytest.raises(NoTransformError):
        x_at(tree, 11)


def test_a_link_replaces_its_childs_earlier_one():
    tree = tree_of([("a", "b", moved(1)), ("a", "b", moved(2))])
    assert x_at(tree, 5) == 2 and not tree.moves("b")
    tree.add(link("c", "b"))
    assert tree.chain("b") == ["b", "c"] and tree.moves("b") and "a" not in tree


def test_a_loop_is_named():
    with pytest.raises(InputError, match="loop: a -> b -> c -> a"):
        tree_of([("a", "b"), ("b", "c"), ("c", "a"), ("a", "eye")]).lookup("a", "eye", 0)


@pytest.mark.parametrize(
    ("parent", "child", "values"),
    [
        ("a", "b", (0, 0, 0, 0, 0, 0, 0)),
        ("a", "b", (0, 0, 0, 0, 0, 0, 1.01)),
        ("a", "b", (0, 0, 0, 0, 0, 0, 1e200)),
        ("a", "b", (np.nan, 0, 0, 0, 0, 0, 1)),
        ("a", "b", (np.inf, 0, 0, 0, 0, 0, 1)),
        ("b", "b", (0, 0, 0, 0, 0, 0, 1)),
        ("", "b", (0, 0, 0, 0, 0, 0, 1)),
    ],
)
def test_a_bad_link_is_refused_without_harm(parent, child, values):
    tree = along((0, 3))
    with pytest.raises(InputError, match="is ignored"):
        tree.add(Link(0, parent, child, values))
    assert x_at(tree, 0) == 3


def test_memory_is_bounded_and_what_matters_is_kept():
    tree, still = tree_of([("b", "eye")]), (0.0, 0, 0, 0, 0, 0, 1)
    for stamp in range(2 * MOST_SAMPLES):
        tree.add(Link(stamp, "a", "b", (stamp, *still[1:])))
        tree.add(Link(stamp, "a", f"object{stamp}", still))
    assert len(list(tree.links())) == MOST_LINKS
    assert tree.lookup("a", "eye", stamp - MOST_SAMPLES // 2)[0, 3] == stamp - MOST_SAMPLES // 2
    with pytest.raises(NoTransformError):
        tree.lookup("a", "eye", stamp - MOST_SAMPLES)


NAMES = st.text("ab_é", max_size=9)
VALUES = st.tuples(*[st.floats(allow_nan=False, width=32)] * 7)


@pytest.mark.skipif(not HAS_ROS_WHEELS, reason="needs rclpy")
@given(st.lists(st.builds(Link, st.integers(0, 2**60), NAMES, NAMES, VALUES), max_size=4))
def test_links_are_read_as_ros_writes_them(links):
    from rclpy.serialization import deserialize_message, serialize_message

    from superpoint_ros.slam.tf_topics import TFMessage, tf_message

    slashed = [each._replace(parent=f"/{each.parent}") for each in links]
    as_rclpy_reads_it = deserialize_message(tf_message(slashed), TFMessage)
    assert links_in(serialize_message(as_rclpy_reads_it)) == links


def test_big_endian_is_read_and_a_cut_message_is_refused():
    message = b"\0\0\0\0" + struct.pack(">IiII2s2xI2s6x7d", 1, 2, 3, 2, b"a", 2, b"b", *range(7))
    assert links_in(message) == [Link(2 * SECOND + 3, "a", "b", tuple(range(7)))]
    for length in range(len(message)):
        with pytest.raises(InputError, match="cannot be read"):
            links_in(message[:length])
