import json
import os
import subprocess

import cv2
import numpy as np
import pytest
from support import SUPERPOINT
from support.files import write_images, write_kitti

from superpoint_core import Features
from superpoint_core.evaluation import hpatches, metrics
from superpoint_core.evaluation.methods import Method
from superpoint_core.evaluation.scenes import Scene, find_scenes
from superpoint_core.geometry import homographies as geometry
from superpoint_core.sources import demo

WARP = np.array([[1.25, 0.1, 12], [-0.05, 1.3, 30], [1e-4, 0, 1]])


def write_scene(folder, first, second, warp, oxford=False):
    write_images(
        folder, [first, second], ["img1.pgm", "img2.png"] if oxford else ["1.png", "2.pgm"]
    )
    np.savetxt(folder / ("H1to2p" if oxford else "H_1_2"), warp)


def find_dots(image):
    """A perfect method for `dots`: each centroid, described by the dot's own brightness."""
    count, labels = cv2.connectedComponents((image > 0).astype(np.uint8))
    points, codes = [], []
    for label in range(1, count):
        moments = cv2.moments(np.float32(image * (labels == label)))
        points.append([moments["m10"] / moments["m00"], moments["m01"] / moments["m00"]])
        codes.append(image[labels == label].max() // 8)
    return Features(
        keypoints=np.float32(points),
        scores=np.ones(len(points), np.float32),
        descriptors=np.eye(32, dtype=np.float32)[codes],
        binary_descriptors=np.zeros((len(points), 32), np.uint8),
        image_size=geometry.size_of(image),
    )


def dots(points, size):
    y, x = np.mgrid[: size[1], : size[0]]
    discs = (
        np.clip(12 - np.hypot(x - u, y - v), 0, 1) * (100 + 8 * i)
        for i, (u, v) in enumerate(points)
    )
    return np.rint(sum(discs)).astype(np.uint8)


def test_exact_correspondences_score_perfectly_across_different_resizings(tmp_path):
    points = np.stack(np.meshgrid([60, 200, 340, 480], [50, 170, 310, 420]), 2).reshape(-1, 2)
    second = dots(geometry.warp_points(points, WARP), (1000, 700))
    write_scene(tmp_path / "v_dots", dots(points, (560, 500)), second, WARP)
    method = Method(
        "exact", find_dots, lambda image, *_: (find_dots(image).keypoints, None), find_dots
    )
    result = hpatches.evaluate_hpatches(find_scenes(tmp_path), [method], 1000).data["results"][
        "exact"
    ]
    assert result["homography_accuracy"] == {"1": 1, "3": 1, "5": 1}
    assert result["repeatability"] == result["nn_map"] == result["matching_score"] == 1
    assert result["viewpoint"]["detector_repeatability"] == {"nms4": 1, "nms8": 1}
    # Scaling about pixel centres instead of edges would leave 0.1 to 0.2 px here.
    assert result["localisation_error"] < 0.04 and result["homography_auc"]["1"] > 0.9


def test_metrics_on_worked_cases():
    assert metrics.auc([0, 2.5, 9, np.inf], 5) == 0.375
    correct = np.array([True, False, True])
    assert metrics.average_precision(np.array([3.0, 2, 1]), correct, 4) == pytest.approx(
        (1 + 2 / 3) / 4
    )
    assert metrics.average_precision(np.ones(3), correct, 2) == pytest.approx(2 / 3)
    first, second = np.array([[10.0, 10], [50, 50], [95, 10]]), np.array([[21.0, 10], [30, 80]])
    # The third point leaves the image; of the four that remain, one pair repeats, 1 px apart.
    assert metrics.repeatability(first, second, geometry.translation(10, 0), (100, 100)) == (0.5, 1)


def test_hpatches_command(cli, tmp_path, photo):
    moved = cv2.warpPerspective(photo, WARP, (700, 700))
    write_scene(tmp_path / "set" / "v_<script>$x$", photo, moved, WARP)
    write_scene(tmp_path / "set" / "leuven", photo, photo // 2, np.eye(3), oxford=True)
    said = cli(
        "eval",
        "hpatches",
        tmp_path / "set",
        "--json",
        tmp_path / "r.json",
        "--html",
        tmp_path / "r.html",
    )
    assert "2 scenes (1 illumination, 1 viewpoint)" in said and "LIFT" not in said
    results = json.loads((tmp_path / "r.json").read_text())["results"]
    assert (
        results["superpoint"]["homography_accuracy"]["3"]
        == results["sift"]["homography_accuracy"]["3"]
        == 1
    )
    assert results["fast"]["nn_map"] is None
    assert (
        results["random"]["detector_repeatability"]["nms4"]
        < 0.2
        < results["harris"]["detector_repeatability"]["nms4"]
    )
    page = (tmp_path / "r.html").read_text()
    assert "<script>" not in page and "v_&lt;script&gt;" in page
    assert page.count("src=") == page.count('src="data:image') > 3
    assert "--overwrite" in cli(
        "eval", "hpatches", tmp_path / "set", "--json", tmp_path / "r.json", status=1
    )


def test_the_papers_table_needs_all_116_scenes(monkeypatch):
    pair = {"nms4": 1, "nms8": 1}
    monkeypatch.setattr(
        hpatches, "_measure", lambda s, *_: [pair | {"scene": s.name, "group": s.group}]
    )
    scenes = [Scene(f"{'i' if index < 57 else 'v'}_{index}", None, []) for index in range(116)]
    methods = [Method("any", None, None, None, describes=False)]
    assert "LIFT" in hpatches.evaluate_hpatches(scenes, methods, 1000).as_text()
    assert "LIFT" not in hpatches.evaluate_hpatches(scenes[1:], methods, 1000).as_text()


def test_the_patches_archive_is_recognised(cli, tmp_path, photo):
    write_images(tmp_path / "i_ajuntament", [photo], ["ref.png"])
    assert "hpatches-sequences-release" in cli("eval", "hpatches", tmp_path, status=1)


def run_for_json(cli, tmp_path, *arguments):
    cli(*arguments, "--json", tmp_path / "r.json")
    return json.loads((tmp_path / "r.json").read_text())["results"]


def test_shapes_command(cli, tmp_path):
    results = run_for_json(
        cli, tmp_path, "eval", "shapes", "--methods", "shi,random", "--images", 3
    )
    shi = results["shi"]
    assert (
        shi["clean"]["map"] > max(shi["noisy"]["map"], 0.5)
        and shi["noise_levels"]["2"]["map"] < 0.1
    )
    assert results["random"]["clean"]["map"] < 0.1 and len(shi["noise_types"]) == 8


def test_pose_command(cli, tmp_path):
    source = write_kitti(tmp_path / "kitti", 17)
    results = run_for_json(cli, tmp_path, "eval", "pose", source, "--methods", "superpoint")
    assert results["superpoint"]["pose_auc"]["10"] > 0.8


def test_robustness_and_adaptation_commands(cli, tmp_path, photo):
    write_scene(tmp_path / "v_a", photo, cv2.warpPerspective(photo, WARP, (700, 700)), WARP)
    curves = run_for_json(cli, tmp_path, "eval", "robustness", tmp_path, "--methods", "orb")["orb"]
    assert curves["blur"]["correct_matches"][0] > 2 * curves["blur"]["correct_matches"][-1]
    assert curves["rotation"]["precision"][-1] > 0.8
    pytest.importorskip("torch")
    results = run_for_json(
        cli, tmp_path, "eval", "adaptation", tmp_path, "--homographies", 1, 3, "--overwrite"
    )
    assert list(results) == ["1", "3"] and min(results.values()) > 0.4


def test_retrieval_command(cli, tmp_path):
    places = [
        demo.photograph(name)[:290, :400] for name in ("astronaut.png", "coffee.png", "chelsea.png")
    ]
    folder = write_images(tmp_path / "loop", [*places, *(place[9:, 5:] for place in places)])
    np.savetxt(folder / "groundtruth.txt", [[10 * i, i % 3, 0, 0, 0, 0, 0, 1] for i in range(6)])
    arguments = ["eval", "retrieval", folder, "--fps", 0.1, "--train", folder, "--levels", 3]
    assert run_for_json(cli, tmp_path, *arguments)["superpoint"]["recall_at_1"] == 1


def test_bench_reports_ratios_of_its_own_medians(cli, tmp_path):
    results = run_for_json(
        cli, tmp_path, "bench", "--frames", 3, "--peers", "orb", "--size", "320x240"
    )
    ratio = results["superpoint"]["median_ms"] / results["orb"]["median_ms"]
    assert results["orb"]["superpoint_over_this"] == pytest.approx(ratio)


def test_a_closed_output_pipe_does_not_lose_the_results(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["eval", "shapes", "--methods", "shi", "--images", "1", "--json", tmp_path / "r"]
    unbuffered = os.environ | {"PYTHONUNBUFFERED": "1"}  # so that the print itself fails
    with open(writer, "wb") as closed:
        subprocess.run([*SUPERPOINT, *arguments], stdout=closed, env=unbuffered, check=False)
    assert "shi" in json.loads((tmp_path / "r").read_text())["results"]
