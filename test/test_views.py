"""`eval pose` on COLMAP models."""

import json

import numpy as np
import pytest
from support.files import write_images

from superpoint_core import InputError
from superpoint_core.geometry.poses import quaternion_of
from superpoint_core.sources import demo
from superpoint_core.sources.colmap_models import find_paired_views

INDICES = (0, 12, 24)


def write_model(folder, camera="PINHOLE 640 480 480 480 320 240"):
    write_images(folder / "images", [demo.render(demo.pose_at(i))[0] for i in INDICES])
    (folder / "cameras.txt").write_text(f"# a comment\n1 {camera}\n")
    lines = []
    for key, index in enumerate(INDICES):
        view = np.linalg.inv(demo.pose_at(index))
        numbers = " ".join(map(str, [*np.roll(quaternion_of(view), 1), *view[:3, 3]]))
        lines.append(f"{key + 1} {numbers} 1 {key:04d}.png\n{'1.5 2.5 -1' * (key == 1)}\n")
    (folder / "images.txt").write_text("".join(lines))
    (folder / "points3D.txt").touch()
    (folder / "pairs.txt").write_text("0000.png 0001.png\n\n0001.png 0002.png\n")
    return folder


def test_a_folder_of_models_is_measured_scene_by_scene(cli, tmp_path):
    write_model(tmp_path / "right")
    write_model(tmp_path / "wrong", "SIMPLE_PINHOLE 640 480 150 500 400")
    cli("eval", "pose", tmp_path, "--methods", "superpoint", "--json", tmp_path / "r.json")
    report = json.loads((tmp_path / "r.json").read_text())
    result = report["results"]["superpoint"]
    right, wrong = (result["scenes"][name]["pose_auc"]["5"] for name in ("right", "wrong"))
    assert report["pairs"] == 4 and right > 0.7 and wrong < 0.1
    assert result["pose_auc"]["5"] == pytest.approx((right + wrong) / 2)


@pytest.mark.parametrize(
    "camera",
    [
        "SIMPLE_RADIAL 640 480 480 320 240 -0.1",
        "OPENCV 640 480 480 470 320 240 -0.1 0.02 0.001 0.002",
        "RADIAL_FISHEYE 640 480 480 320 240 -0.1 0.02",
    ],
)
def test_text_and_binary_models_read_as_colmap_reads_them(tmp_path, camera):
    pycolmap = pytest.importorskip("pycolmap")
    model = pycolmap.Reconstruction(write_model(tmp_path, camera))
    for _ in ("text", "binary"):
        view = find_paired_views(tmp_path)[0].pairs[1][1]
        wanted = model.cameras[1].cam_from_img(np.array([[20.5, 30.5]]))
        np.testing.assert_allclose(view.camera.normalise(np.array([[20, 30]])), wanted, atol=1e-6)
        np.testing.assert_allclose(view.from_world @ demo.pose_at(24), np.eye(4), atol=1e-9)
        model.write_binary(tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("pairs.txt", "0000.png absent.png", "pairs.txt, line 1"),
        ("cameras.txt", "1 FOV 640 480 480 480 320 240 0.1", "FOV"),
        ("cameras.txt", "2 PINHOLE 640 480 480 480 320 240", "unknown camera 1"),
        ("images.txt", "1 1 0 0 0 0 0 0 1 a.png\n2 1 0 0 0 0 0 0 1 b.png", "line 2"),
    ],
)
def test_a_wrong_model_is_named(tmp_path, name, text, cause):
    (write_model(tmp_path) / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        find_paired_views(tmp_path)
