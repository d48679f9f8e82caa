"""`superpoint orbslam` on someone's own program: the real ORB-SLAM3, and a stand-in for forks."""

import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from support import SUPERPOINT

from superpoint_core.backends.orbslam.atlas_files import check_atlas, signature_of
from superpoint_core.backends.orbslam.session import settings_for, settings_text
from superpoint_core.backends.vocabulary import train_vocabulary
from superpoint_core.errors import InputError
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.models.loading import load_weights
from superpoint_core.sources import demo
from superpoint_core.sources.trajectories import Trajectory

TRUTH = Trajectory(*demo.true_path())
SUPPORT = Path(__file__).with_name("support")
OWN_PROGRAM = [sys.executable, SUPPORT / "own_orbslam.py"]
needs_orbslam = pytest.mark.skipif(not find_spec("pyorbslam3"), reason="needs pyorbslam3")
needs_compiler = pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")


def run(folder, *command):
    command = list(map(str, command))
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def run_taken_over(folder, *command, flags=()):
    return run(folder, *SUPERPOINT, "orbslam", *flags, "--", *command)


def small_vocabulary(seed=0):
    return train_vocabulary(
        list(np.random.default_rng(seed).integers(0, 256, (3, 50, 32), "u1")), 4, 4
    )


def lay_out(folder, sensor, count, settings):
    source = demo.open_demo("stereo" if sensor == "STEREO" else "rgbd")
    frames = list(islice(source.frames(), 0, 3 * count, 3))
    others = [np.nan_to_num(f.depth) if f.right is None else f.right for f in frames]
    np.savez(folder / "frames.npz", images=[f.image for f in frames], others=others)
    camera = settings_for((640, 480), demo.CAMERA.intrinsics, demo.BASELINE, 10, 900)
    (folder / "camera.yaml").write_text(settings_text(camera | settings))
    return frames


@pytest.mark.parametrize(
    ("binding", "sensor"),
    [("pyorbslam3", "STEREO"), ("pyorbslam3", "MONOCULAR"), ("orbslam3", "RGBD")],
)
def test_someones_own_program_runs_on_our_features(tmp_path, binding, sensor):
    if not find_spec(binding):
        pytest.skip(f"{binding} is not installed")
    # One camera starts by a short RANSAC, which mostly succeeds at once but may fail ten times.
    count, fewest = (20, 5) if sensor == "MONOCULAR" else (8, 8)
    # With these ORB finds no corner, so no pose can be ORB's.
    blind = {"ORBextractor.iniThFAST": 250, "ORBextractor.minThFAST": 250}
    frames = lay_out(tmp_path, sensor, count, blind)
    (tmp_path / "words.txt").write_text("not read")
    done = run_taken_over(tmp_path, *OWN_PROGRAM, binding, sensor)
    assert done.returncode == 0 and "taking over" in done.stderr, done.stdout + done.stderr
    assert "in part" not in done.stderr
    path = PathStatistics(TRUTH, sensor == "MONOCULAR")
    poses = np.load(tmp_path / "poses.npy")
    start = np.isfinite(poses).all(axis=(1, 2)).argmax()
    for frame, pose in zip(frames[start:], poses[start:], strict=True):
        path.add(frame.stamp, None if np.isnan(pose).any() else pose.astype(float), True)
    assert count - start >= fewest and path.summary()["held"] == 1
    assert path.summary()["ate_m"] < 0.02


@needs_orbslam
def test_an_atlas_loads_only_with_the_features_that_made_it(tmp_path):
    words, atlas = small_vocabulary(), tmp_path / "room.osa"
    (tmp_path / "words.txt").write_text(words.as_text())
    program, flags = [*OWN_PROGRAM, "pyorbslam3", "RGBD"], ["--vocabulary", "words.txt"]

    def with_atlas(action, is_ours):
        lay_out(tmp_path, "RGBD", 1, {f"System.{action}": '"room"'})
        return (
            run_taken_over(tmp_path, *program, flags=flags) if is_ours else run(tmp_path, *program)
        )

    assert with_atlas("SaveAtlasToFile", False).returncode == 0
    checksum = re.search(rb"[0-9a-f]{32}", atlas.read_bytes())[0]
    done = with_atlas("LoadAtlasFromFile", True)
    assert done.returncode == 1 and "room.osa was made with other features" in done.stderr

    assert with_atlas("SaveAtlasToFile", True).returncode == 0
    done = with_atlas("LoadAtlasFromFile", True)
    assert done.returncode == 0 and "atlas" not in done.stderr.replace(str(tmp_path), "")
    assert "vocabulary load isn't the same" in with_atlas("LoadAtlasFromFile", False).stdout
    with pytest.raises(InputError, match="descriptor space .*, not 012345"):
        check_atlas(atlas, signature_of("small-0123456789ab", words))
    with pytest.raises(InputError, match="another vocabulary"):
        check_atlas(atlas, signature_of(load_weights().id, small_vocabulary(seed=1)))

    # Earlier releases left the checksum of the program's own vocabulary in it.
    signed, unsigned = (
        len(each).to_bytes(8, "little") + each
        for each in (signature_of(load_weights().id, words).encode(), checksum)
    )
    atlas.write_bytes(atlas.read_bytes().replace(signed, unsigned))
    done = with_atlas("LoadAtlasFromFile", True)
    assert done.returncode == 0 and "an earlier release saved it" in done.stderr


def run_fork(folder, *flags):
    """The stand-in, as a library and a program that calls it."""
    words, source = small_vocabulary(), SUPPORT / "orb_slam_fork.cpp"
    (folder / "words.txt").write_text(words.as_text())
    (folder / "main.c").write_text("int run(); int main() {return run();}")
    subprocess.run(
        ["g++", "-shared", "-fPIC", *flags, source, "-o", folder / "libfork.so"], check=True
    )
    subprocess.run(["g++", "-xc", "main.c", "-xnone", "./libfork.so"], cwd=folder, check=True)
    return words, run_taken_over(folder, "./a.out", flags=["--vocabulary", "words.txt"])


@needs_compiler
@pytest.mark.parametrize("flag", ["-DBIN_FILE", "-Wl,-z,now"])
def test_a_fork_with_only_a_binary_loader_gets_our_vocabulary_and_keeps_its_memory(tmp_path, flag):
    words, done = run_fork(tmp_path, flag)
    assert done.returncode == 0, done.stderr
    header, *nodes, said = done.stdout.splitlines()
    assert header == "4 4"
    expected = np.c_[words.parents, words.is_word, words.centres[:, [0, 31]], words.weights][1:]
    np.testing.assert_allclose(np.loadtxt(nodes), expected, atol=1e-4)
    distance, reused, resident_megabytes = map(int, said.split())
    assert distance == 100  # ORB-SLAM3's threshold, for the 76 bits that are ours
    assert reused == 0 and resident_megabytes < 64
    assert "only in part: " in done.stderr and "Tracking::TrackLocalMap" in done.stderr
    assert "DescriptorDistance" not in done.stderr


@needs_compiler
def test_a_build_that_binds_its_distance_directly_fails(tmp_path):
    _, done = run_fork(tmp_path, "-O1", "-fno-semantic-interposition")
    assert done.stdout.splitlines()[-1].startswith("76 ")
    assert done.returncode == 1 and "DescriptorDistance could not be replaced" in done.stderr


@pytest.mark.parametrize(
    ("program", "word"), [("true", "shared library"), ("false", "with status 1 before")]
)
def test_a_program_that_is_not_taken_over_is_told_why(tmp_path, program, word):
    small_vocabulary().save(tmp_path / "words.npz")
    done = run_taken_over(tmp_path, program, flags=["--vocabulary", "words.npz"])
    assert done.returncode == 1 and "could not take over" in done.stderr and word in done.stderr
