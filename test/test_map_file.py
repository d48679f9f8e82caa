"""Maps on disk: what is saved comes back, and what cannot be trusted is refused by name."""

import struct
import zlib
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from support.point_hall import WEIGHTS, Hall, mapper, run

from superpoint_core import InputError
from superpoint_core.slam import map_file
from superpoint_core.slam.map_file import load_map, stored_z_up


@pytest.fixture(scope="module")
def snapshot():
    with closing(mapper()) as runner:
        run(runner, Hall().walk(range(12)))
        return runner.map_snapshot()


@pytest.fixture
def path(snapshot, tmp_path):
    snapshot.save(tmp_path / "hall.spmap")
    return tmp_path / "hall.spmap"


def test_a_map_comes_back_whole(snapshot, path):
    loaded = load_map(path, "tiny-838f1da7ff8b")
    assert (loaded.identity, loaded.weights_id) == (snapshot.identity, WEIGHTS)
    assert loaded.nodes.tobytes() == snapshot.nodes.tobytes() and loaded.keyframes > 3
    assert loaded.edges.tobytes() == snapshot.edges.tobytes()
    assert np.array_equal(loaded.contents.signatures, snapshot.contents.signatures)
    for ours, theirs in zip(loaded.contents.views, snapshot.contents.views, strict=True):
        assert ours.points.tobytes() == theirs.points.tobytes()
    loaded.save(again := path.with_name("again.spmap"), z_up=False)
    assert stored_z_up(path) and not stored_z_up(again)


def with_checksum(body):
    return body + struct.pack("<I", zlib.crc32(body))


DAMAGES = {
    "checksum is wrong": lambda data: data[:-99] + bytes([data[-99] ^ 1]) + data[-98:],
    "where its header announces": lambda data: data[:-1000],
    "header cannot be read": lambda data: data[:20] + b"\xff" + data[21:],
    "is not a map": lambda data: b"ply\n" + data,
    "version 2.*upgrade": lambda data: with_checksum(data[:8] + b"\2" + data[9:-4]),
    "not finite": lambda data: with_checksum(data[:-46] + struct.pack("<f", np.nan) + data[-42:-4]),
}


@pytest.mark.parametrize("cause", DAMAGES)
def test_a_damaged_or_later_file_is_refused(path, cause):
    path.write_bytes(DAMAGES[cause](path.read_bytes()))
    with pytest.raises(InputError, match=f"hall.spmap.*{cause}"):
        load_map(path)


def test_an_oversized_file_is_refused_before_it_is_read(path):
    with path.open("ab") as file:
        file.truncate(map_file.MAX_MAP_BYTES + 1)  # sparse
    with pytest.raises(InputError, match="hall.spmap holds 4,294,967,297 bytes; the limit"):
        load_map(path)


def test_a_graph_that_makes_no_sense_is_refused_in_spite_of_its_checksum(snapshot, path):
    edges = snapshot.edges.copy()
    edges["second"][-1] = len(snapshot.nodes)
    replace(snapshot, edges=edges).save(path)
    with pytest.raises(InputError, match="names a wrong node"):
        load_map(path)


def test_other_weights_and_a_missing_file_are_refused(path):
    with pytest.raises(InputError, match=f"hall.spmap was made with the weights '{WEIGHTS}'"):
        load_map(path, "small-0123456789ab")
    with pytest.raises(InputError, match="cannot read the map .*gone.spmap: No such file"):
        load_map(path.with_name("gone.spmap"))


def test_a_save_that_fails_leaves_the_old_map(snapshot, path, monkeypatch):
    before = path.read_bytes()
    monkeypatch.setattr(map_file, "MAX_MAP_BYTES", 1000)
    with pytest.raises(InputError, match="was not saved"):
        replace(snapshot, identity="another").save(path)
    assert path.read_bytes() == before and list(path.parent.glob("*spmap*")) == [path]
