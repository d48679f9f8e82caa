"""`superpoint track` and what it writes."""

import resource
import signal
import subprocess
import time
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support import ROOT, SUPERPOINT
from support.files import raw_image, read_results, summary, write_bag, write_images, write_kitti
from support.scenes import process

from superpoint_core.cli.main import main
from superpoint_core.evaluation.replay import RunStatistics
from superpoint_core.evaluation.report import TRUTH, Plot, curve_colours
from superpoint_core.frame import Frame
from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.sources import demo


def test_bag_summary_and_video(cli, tmp_path, walk):
    cut = raw_image(walk[0], "mono8")
    cut.data = cut.data[:100]
    bag, out = write_bag(tmp_path / "bag", {"/image": [*walk[:3], cut, walk[3]]}), tmp_path / "out"
    assert "truncated" in cli("track", bag, "--out", out, "--video", "--max-keypoints", 500)
    assert (summary(out)["frames"], summary(out)["rejected_frames"]) == (4, 1)
    features, matches = read_results(out / "results")
    assert [len(f.scores) for f in features] == [500] * 4 and len(matches[3].indices) > 200
    assert cv2.VideoCapture(str(out / "tracks.mp4")).get(cv2.CAP_PROP_FRAME_COUNT) == 4


def test_results_are_replaced_only_when_asked_and_only_by_a_run_that_starts(cli, tmp_path):
    cli("track", "demo", "--max-frames", 2, "--out", tmp_path)
    assert "--overwrite" in cli("track", "demo", "--out", tmp_path, status=1)
    (tmp_path / "bad").mkdir()
    (tmp_path / "bad" / "0.png").write_text("no")
    assert "0.png" in cli("track", tmp_path / "bad", "--out", tmp_path, "--overwrite", status=1)
    assert len(read_results(tmp_path / "results")[0]) == summary(tmp_path)["frames"] == 2
    cli("track", "demo", "--max-frames", 3, "--out", tmp_path, "--overwrite")
    assert summary(tmp_path)["frames"] == 3 and (tmp_path / "bad" / "0.png").exists()


def test_the_nodes_config_serves_and_flags_win(cli, tmp_path):
    text = (ROOT / "config" / "frontend.yaml").read_text()
    (tmp_path / "c.yaml").write_text(text.replace("# grid_size: 48", "grid_size: 32"))
    cli(
        "track",
        "demo",
        "--max-frames",
        1,
        "--out",
        tmp_path,
        "--config",
        tmp_path / "c.yaml",
        "--max-keypoints",
        7,
    )
    used = NodeSettings.parse(summary(tmp_path)["settings"])
    assert used == NodeSettings.parse({"grid_size": 32, "max_keypoints": 7})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent"], "absent does not exist"),
        ([ROOT / "LICENSE"], "not a bag"),
        ([ROOT / "msg"], "no images"),
        (["demo", "--ratio", "2"], "ratio"),
        (["demo", "--mask", "absent.png"], "absent.png"),
        (["demo", "--mode", "mono", "--trajectory", "t.tum"], "stereo or RGB-D"),
        (["demo", "--engine", "openvino", "--precision", "fp16"], "fp16"),
    ],
)
def test_a_mistake_is_named(cli, tmp_path, arguments, cause):
    assert cause in cli("track", *arguments, "--out", tmp_path / "out", status=1)


def test_ctrl_c_leaves_readable_results(tmp_path):
    command = [*SUPERPOINT, "track", "demo", "--mode", "stereo", "--any-roll", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (tmp_path / "results").exists():
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1] and process.returncode == 130
    assert not summary(tmp_path)["complete"]
    assert len(read_results(tmp_path / "results")[1]) == summary(tmp_path)["frames"] > 0


def test_a_full_disk_leaves_readable_results(tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5 * 10**6,) * 2)

    command = [*SUPERPOINT, "track", "demo", "--out", tmp_path]
    done = subprocess.run(command, preexec_fn=limit_files, capture_output=True, text=True)
    assert (
        done.returncode == 1 and "File too large" in done.stderr and "Traceback" not in done.stderr
    )
    features, matches = read_results(tmp_path / "results")
    assert len(features) == len(matches) == summary(tmp_path)["frames"] > 5


def test_trajectory_and_report_agree_with_evo(cli, tmp_path):
    files = pytest.importorskip("evo.tools.file_interface")
    source, out = write_kitti(tmp_path / "<b>kitti", 20), tmp_path / "out"
    cli("track", source, "--out", out, "--trajectory", tmp_path / "poses.tum")
    estimated = files.read_tum_trajectory_file(tmp_path / "poses.tum")
    truth = files.read_kitti_poses_file(source / "poses.txt")
    assert estimated.check()[0] and estimated.num_poses == 20
    np.testing.assert_allclose(estimated.poses_se3[-1], demo.pose_at(19), atol=0.02)
    estimated.align(truth)
    ate = np.sqrt(np.square(estimated.positions_xyz - truth.positions_xyz).sum(axis=1).mean())
    assert (
        summary(out)["ate_m"] == pytest.approx(ate, abs=1e-6) and summary(out)["lost_frames"] == 0
    )
    page = (out / "report.html").read_text()
    assert "<th>orb</th>" in page and "Trajectory" in page and "<b>" not in page
    assert all(text in page for text in ("over time", "last frame", "Lower is better"))


def test_trajectory_from_an_rgbd_bag(cli, tmp_path):
    images, depths = zip(*(demo.render(demo.pose_at(i), True) for i in range(8)), strict=True)
    topics = {"/rgb/image": images, "/depth/image": depths, "/rgb/camera_info": [demo.CAMERA]}
    cli(
        "track",
        write_bag(tmp_path / "bag", topics),
        "--out",
        tmp_path,
        "--trajectory",
        tmp_path / "t",
    )
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "t")[-1, 1:4], demo.pose_at(7)[:3, 3], atol=0.01
    )


def test_colmap_reconstructs_and_hloc_files_agree(cli, tmp_path):
    pycolmap, h5py = pytest.importorskip("pycolmap"), pytest.importorskip("h5py")
    images = write_images(
        tmp_path / "in", [demo.render(demo.pose_at(i))[0] for i in range(0, 48, 6)]
    )
    cli("track", images, "--out", tmp_path, "--colmap", "--hloc", "--max-keypoints", 500)
    database = pycolmap.Database.open(str(tmp_path / "colmap.db"))
    with (
        h5py.File(tmp_path / "hloc/features.h5") as features,
        h5py.File(tmp_path / "hloc/matches.h5") as pairs,
    ):
        first = features["0000.png"]
        assert first["descriptors"].shape == (64, 500) and list(first["image_size"]) == [640, 480]
        np.testing.assert_array_equal(
            database.read_keypoints(1)[:, :2], first["keypoints"][()] + 0.5
        )
        partners, matches = pairs["0000.png/0001.png/matches0"][()], database.read_matches(1, 2)
        assert partners.dtype == np.int16 and (partners >= 0).sum() == len(matches)
        np.testing.assert_array_equal(partners[matches[:, 0]], matches[:, 1])
    database.close()
    models = pycolmap.incremental_mapping(tmp_path / "colmap.db", images, tmp_path / "sparse")
    assert models[0].num_reg_images() == 8


@pytest.mark.parametrize("name", ["kitti_06", "euroc_mh01", "tum_fr1_rpy", "redkitchen"])
def test_real_sequences(cli, data, tmp_path, name):
    odometry = [] if name == "redkitchen" else ["--trajectory", tmp_path / "poses.tum"]
    frames = 200 if name == "redkitchen" else 30  # its first poses are its least accurate
    cli("track", data / "sequences" / name, "--out", tmp_path, "--max-frames", frames, *odometry)
    result = summary(tmp_path)
    assert result["frames"] == frames and result["median_matches"] >= 200
    assert not result["warnings"] and not result["notes"]
    assert result["matches_within_4px_of_epipolar_line"] >= 0.9
    if odometry:
        assert result["lost_frames"] == 0 and result["ate_m"] < 0.15


def test_it_says_what_it_read_and_wrote(cli, tmp_path, walk):
    bag = write_bag(tmp_path / "bag", {"/eye/image": walk[:1], "/eye/camera_info": [demo.CAMERA]})
    said = cli("track", bag, "--out", tmp_path / "out")
    for text in ("mono", "/eye/image", "/eye/camera_info", "fx 480.0", f"wrote {tmp_path}/out"):
        assert text in said


def test_help_opens_with_examples_and_ends_with_rare_flags(capsys):
    with pytest.raises(SystemExit):
        main(["track", "--help"])
    text = capsys.readouterr().out
    assert text.startswith("examples:") and text.index("--max-keypoints") < text.index("--min-size")


def test_a_method_keeps_its_colour_from_plot_to_plot():
    plots = [Plot("", "", "", dict.fromkeys(names)) for names in ((TRUTH, "a", "b"), ("b",))]
    assert curve_colours(plots) == {"a": "C0", "b": "C1", TRUTH: "black"}


def test_warming_up_is_no_part_of_the_latency(walk):
    result, statistics = process(Frame(0, walk[0]))[0], RunStatistics(None)
    for seconds in (3, 0.01, 0.02):
        statistics.add(replace(result, seconds={"total": seconds}))
    assert statistics.summary()["p99_latency_ms"] == 20


def test_a_name_that_hloc_would_split_is_refused(cli, tmp_path, walk):
    pytest.importorskip("h5py")
    images = write_images(tmp_path / "in", walk[:1], ["a b.png"])
    assert "'a b.png'" in cli("track", images, "--out", tmp_path, "--hloc", status=1)
