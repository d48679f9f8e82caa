"""Vocabularies that would crash ORB-SLAM3, or exhaust memory, are refused with their cause."""

import io
import tracemalloc
from zipfile import ZipFile

import numpy as np
import pytest

from superpoint_core.backends.vocabulary_files import read_vocabulary
from superpoint_core.errors import InputError

CENTRE = " 7" * 32
LINES = ["2 2 1 2", f"0 0{CENTRE} 0", f"0 1{CENTRE} 0.5", f"1 1{CENTRE} 1.5", f"1 1{CENTRE} 2"]
ARRAYS = {
    "version": 1,
    "shape": (2, 2),
    "children": np.array([2, 2], np.uint8),
    "centres": np.full((5, 32), 7, np.uint8),
    "weights": np.array([0, 0, 0.5, 1.5, 2], np.float16),
}


@pytest.mark.parametrize(("ending", "encoding"), [("\n", "ascii"), (" \r\n\r\n", "utf-16")])
def test_text_keeps_its_tree_and_its_scoring(tmp_path, ending, encoding):
    (tmp_path / "words.txt").write_text(ending.join(LINES) + ending, encoding)
    assert read_vocabulary(tmp_path / "words.txt").as_text() == "\n".join(LINES)


@pytest.mark.parametrize(
    ("index", "line", "cause"),
    [
        (0, "20 10 0 0", "would reserve memory"),
        (0, "21 2 0 0", "2 to 20 branches"),
        (0, "2 2 6 0", "not a DBoW2"),
        (0, "2 1 0 0", "node 3"),
        (3, f"3 1{CENTRE} 1", "node 3"),
        (3, f"-1 1{CENTRE} 1", "node 3"),
        (3, f"1 1{CENTRE} nan", "node 3"),
        (3, f"1 1{CENTRE} 1,5", "node 3"),
        (3, f"1 1 256{CENTRE[2:]} 1", "node 3"),
        (3, f"1 0{CENTRE} 0", "node 3"),
        (3, f"0 1{CENTRE} 1", "over 2 children"),
    ],
)
def test_damaged_text(tmp_path, index, line, cause):
    (tmp_path / "words.txt").write_text("\n".join([*LINES[:index], line, *LINES[index + 1 :]]))
    with pytest.raises(InputError, match=cause):
        read_vocabulary(tmp_path / "words.txt")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2}, "later release"),
        ({"children": np.full(4_000_000, 255, np.uint8)}, "from 0 to 2 children"),
        ({"children": np.full(4_000_000, 2, np.uint8)}, "8,000,001 nodes; the limit"),
        ({"children": np.array([2, 2, 2], np.uint8)}, "holds fewer"),
        ({"children": np.array([0, 2, 2], np.uint8)}, "node 1"),
        ({"centres": np.zeros((2**20, 32), np.uint8)}, "the limit is 160"),
        ({"weights": np.array(list("words"))}, "wrong type"),
    ],
)
def test_a_compact_file_is_refused_before_memory_is_taken(tmp_path, changes, cause):
    np.savez_compressed(tmp_path / "words.npz", **ARRAYS | changes)
    tracemalloc.start()
    with pytest.raises(InputError, match=cause):
        read_vocabulary(tmp_path / "words.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16e6


def test_a_header_that_names_terabytes(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<i8", "fortran_order": False, "shape": (2**40,)}
    np.lib.format.write_array_header_1_0(header, fields)
    with ZipFile(tmp_path / "words.npz", "w") as archive:
        archive.writestr("version.npy", header.getvalue())
    with pytest.raises(InputError, match="the limit is 1$"):
        read_vocabulary(tmp_path / "words.npz")
