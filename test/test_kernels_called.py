"""A kernel gets only what its signature allows, and its arguments are left as they were."""

import sys
import weakref

import numpy as np
import pytest
from support import plain_kernels as plain
from support.draws import floats, texture

from superpoint_core import InputError
from superpoint_core.frontend.alignment import Pyramid
from superpoint_core.frontend.neighbours import local_motions
from superpoint_core.native import calling
from superpoint_core.native.arguments import FLOAT, Signature
from superpoint_core.native.signatures import TRACK

pytestmark = pytest.mark.usefixtures("each_build")


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({0: np.zeros((9, 8))}, "holds float64, where uint8"),
        ({0: None}, "holds object, where uint8"),
        ({0: np.zeros((9, 8, 1), np.uint8)}, r"shape \(9, 8, 1\), where \(height, width\)"),
        ({0: np.zeros((2**31, 0), np.uint8)}, r"shape \(2147483648, 0\)"),
        ({0: np.zeros((8, 8), np.uint8)}, "cannot work on these sizes"),
        ({1: 2**40}, "too large"),
        ({1: -(2**70)}, "too large"),
        ({1: None}, "not 'NoneType'"),
        ({2: np.zeros(176, np.uint8)[::2]}, "contiguous, writable"),
        ({2: np.frombuffer(bytes(88), np.uint8)}, "contiguous, writable"),
        ({2: None}, "contiguous, writable"),
        ({3: 0}, "takes 3 arguments, not 4"),
    ],
)
def test_a_call_is_checked_against_its_signature(change, error):
    arguments = {0: np.zeros((9, 8), np.uint8), 1: 2, 2: np.zeros(88, np.uint8)}
    calling.call("build_pyramid", *arguments.values())
    with pytest.raises((InputError, TypeError), match=error):
        calling.call("build_pyramid", *(arguments | change).values())


def test_sides_of_one_name_must_agree_and_rows_must_exist(rng):
    points = floats(rng, 5, 2)
    with pytest.raises(InputError, match=r"shape \(4, 2\), where \(5, 2\)"):
        local_motions(points, points[:4])
    to, source = np.zeros((5, 1), np.uint8), np.uint8([[7], [8]])
    for rows, sources, side in (
        ([-1], [0], "5 points"),
        ([5], [0], "5 points"),
        ([0], [2], "2 pre"),
    ):
        with pytest.raises(IndexError, match=f"outside of its {side}"):
            calling.call("copy_rows", to, rows, source, sources)
    calling.call("copy_rows", to, [4, 0], source, [0, 1])
    assert to.ravel().tolist() == [8, 0, 0, 0, 7]


def test_a_number_must_agree_with_the_side_of_its_name():
    results = np.empty((3, 2), np.float32), np.empty(3, np.float32)
    with pytest.raises(InputError, match="`width` is 9, but an array has 8"):
        calling.call("peaks_of_heatmap", np.zeros((8, 8)), 9, 8, 3, 1, 0, 0, 0, 0.1, None, *results)


def test_arrays_are_read_as_they_look(rng):
    image = texture(rng, 30, 50).T
    np.testing.assert_array_equal(Pyramid.build(image).pixels, plain.smoothed(image))
    unit = np.float32([[0.6, 0.8]])
    unaligned = np.frombuffer(b" " + unit.tobytes(), np.float32, offset=1).reshape(1, 2)
    for each in (unit.astype(">f4"), unit.tolist(), np.ma.array(unit), unaligned):
        assert calling.call("are_unit_vectors", each)
    assert not calling.call("are_unit_vectors", 2 * unit)


def test_a_call_keeps_no_reference_whether_or_not_it_is_refused(monkeypatch):
    copies, convert = [], np.asarray

    def noted(*arguments, **options):
        copies.append(weakref.ref(copy := convert(*arguments, **options)))
        return copy

    image, levels, tracks = np.zeros((8, 9), np.uint8).T, 2.0, np.zeros(3, TRACK)
    held = image, levels, tracks, np.ndarray, TRACK
    calling.call("find_adrift", tracks, np.empty(3, np.int64))
    before = list(map(sys.getrefcount, held))
    with monkeypatch.context() as patch:
        patch.setattr(np, "asarray", noted)
        for _ in range(3):
            calling.call("build_pyramid", image, levels, np.zeros(88, np.uint8))
            calling.call("find_adrift", tracks, np.empty(3, np.int64))
            with pytest.raises(InputError):
                calling.call("build_pyramid", image, levels, np.zeros((88, 1), np.uint8))
    assert list(map(sys.getrefcount, held)) == before
    made = [each() for each in copies if each() is not image]
    assert made == [None] * 6


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("RECORDS", (np.dtype("V60"), *calling.RECORDS[1:]), "their records differ"),
        ("SIGNATURES", {"allow_threads": Signature(FLOAT)}, "allow_threads has other parameters"),
        ("SIGNATURES", {"later": Signature()}, "later is missing"),
    ],
)
def test_a_library_of_another_release_is_refused_at_load(monkeypatch, name, value, error):
    monkeypatch.setattr(calling, name, value)
    with pytest.raises(InputError, match=error):
        calling.library.__wrapped__()
