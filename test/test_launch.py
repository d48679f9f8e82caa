"""The launch files: against a double everywhere, and under launch_testing where ROS has it."""

import subprocess
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from support import launch_double
from support.files import read_results, write_images
from support.scenes import SMALL, moved, view

from superpoint_core.programs.node_settings import NodeSettings


@pytest.fixture
def launch(monkeypatch, tmp_path):
    return partial(launch_double.launch, monkeypatch, tmp_path)


@pytest.mark.skipif(not find_spec("launch_testing"), reason="launch_testing is not installed")
@pytest.mark.parametrize("name", ["frontend", "replay", "slam", "localization"])
def test_launch_file(name):
    script = Path(__file__).with_name("launch_tests") / f"{name}_launch.py"
    code = "import sys; from launch_testing.launch_test import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", code, script], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Ran 1 test" in done.stdout + done.stderr


def test_every_setting_is_an_argument_that_beats_the_file(rig, launch, tmp_path):
    wanted = NodeSettings.parse(
        {"max_keypoints": 500, "lossless": True, "search_radius": 30, "best_size": "752x480"}
    ).model_dump()
    stored = "max_keypoints: 9, lossless: false, search_radius: 1.5, border: 6, min_score: 0"
    (tmp_path / "p.yaml").write_text(f"{rig.namespace}/frontend: {{ros__parameters: {{{stored}}}}}")
    given = {name: value for name, value in wanted.items() if name != "border"}
    commands, _ = launch(
        "frontend.launch.py", namespace=rig.namespace, params_file=tmp_path / "p.yaml", **given
    )
    rig.run(commands["frontend"])
    assert rig.get_parameters(list(wanted)) == wanted | {"border": 6}


@pytest.mark.parametrize("name", ["frontend", "replay", "slam", "localization"])
def test_a_misspelt_argument_is_named(launch, name):
    needed = {"replay": {"bag": "b"}, "localization": {"map": "a.spmap"}}.get(name, {})
    name += ".launch.py"
    with pytest.raises(ValueError, match="'robot_name'; --show-args"):
        launch(name, robot_name="a", **needed)
    with pytest.raises(ValueError, match="'max_keypoint'; the nearest is 'max_keypoints'"):
        launch(name, max_keypoint=5, **needed)
    _, (warning,) = launch(name, included=True, max_keypoint=5, robot_name="a", **needed)
    assert "'max_keypoint'" in warning


def test_a_replay_takes_its_mode_from_the_file_and_scales_depth_once(rig, launch, tmp_path):
    for name, image in (("rgb", view(moved())[0]), ("depth", np.full((240, 320), 300, np.uint16))):
        write_images(tmp_path / name, [image])
        (tmp_path / f"{name}.txt").write_text(f"1.0 {name}/0000.png")
    (tmp_path / "c.yaml").write_text(f"K: {list(SMALL.k)}")
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {mode: rgbd, depth_scale: 0.01}}")
    files = {"params_file": tmp_path / "p.yaml", "calibration": tmp_path / "c.yaml"}
    places = {"bag": tmp_path, "out": tmp_path / "out", "namespace": rig.namespace}
    commands, _ = launch("replay.launch.py", max_keypoints=200, **files, **places)
    rig.run(commands["frontend"])
    subprocess.run(commands["play"], check=True, timeout=120)
    (features,), _ = read_results(tmp_path / "out")
    assert features.depth.tolist() == [3] * 200 and features.intrinsics[0] == 240
