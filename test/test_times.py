"""Times of frames and of ground truth, in the forms that people have them."""

from pathlib import Path

import numpy as np
import pytest
from support.files import SECOND, read, summary, write_images, write_kitti
from support.scenes import moved

from superpoint_core import InputError
from superpoint_core.geometry.poses import quaternion_of
from superpoint_core.sources import demo
from superpoint_core.sources.folders.times import times_in_names
from superpoint_core.sources.trajectories import read_trajectory

EPOCH = 1_700_000_000 * SECOND
IMAGES = [np.full((8, 8), n, np.uint8) for n in range(3)]
STEP = SECOND // 20


@pytest.mark.parametrize(
    ("names", "start"),
    [
        ("1700000000.0 1700000000.05 1700000000.1 1700000000.15", EPOCH),
        ("1700000000.0 1700000000.50000000 1700000000.100000000 1700000000.150000000", EPOCH),
        ("1700000000_000000 1700000000_050000 1700000000_100000", EPOCH),
        ("left_1700000000000 left_1700000000050 left_1700000000100", EPOCH),
        ("1700000000000000 1700000000050000", EPOCH),
        ("7_1700000000000000000 8_1700000000050000000", EPOCH),
        ("2023-11-14_22-13-20.000 2023-11-14_22-13-20.050", EPOCH),
        ("9.95 10.0 10.05 10.1", 199 * STEP),
        ("950000000 1000000000 1050000000", 19 * STEP),
    ],
)
def test_times_in_names(names, start):
    paths = [Path(f"{name}.png") for name in names.split()]
    assert times_in_names(paths[::-1]) == [(start + n * STEP, p) for n, p in enumerate(paths)]


@pytest.mark.parametrize(
    "names",
    [
        "0000000000 0000000001 0000000002",
        "1.1 1.2 1.10 2.1",
        "IMG_20231114_221320 IMG_20231114_221410",
        "20231114221320 20231114221321",
        "1700000000000000001 1700000000000000002",
        "48213377 91200456 93022871 730012998",
    ],
)
def test_other_numbers_are_no_times(names):
    assert times_in_names([Path(f"{name}.png") for name in names.split()]) is None


def test_a_folder_plays_by_its_names_unless_a_rate_is_given(tmp_path):
    write_images(tmp_path, IMAGES, [f"1700000000.{part}.png" for part in ("0", "05", "1")])
    for settings, stamp in (({}, EPOCH + STEP), ({"fps": 10}, SECOND // 10)):
        frame = read(tmp_path, **settings)[1][1]
        assert (frame.image[0, 0], frame.stamp) == (1, stamp)


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("time\n0\n5e-2\n0.1", 0),
        ("0\n50000000\n100000000", 0),
        ("1700000000000\n1700000000050\n1700000000100", EPOCH),
        ("0000 1700000000.00 9.1\n0001 1700000000.05 9.2\n0002 1700000000.10 9.0", EPOCH),
        ("frame,stamp\n1,0.0\n2,0.05\n3,0.1", 0),
        ("0.0 0000.png\n0.05 0001.png\n0.1 0002.png", 0),
        ("images/0000.png 0.0\nimages/0001.png 0.05\nimages/0002.png 0.1", 0),
        ("".join(f"2023-11-14 22:13:20.{n:02}0000000\n" for n in (0, 5, 10)), EPOCH),
    ],
)
def test_forms_of_times_txt(tmp_path, text, start):
    (write_images(tmp_path, IMAGES) / "times.txt").write_text(text)
    assert [frame.stamp for frame in read(tmp_path)[1]] == [start + n * STEP for n in range(3)]


def test_times_follow_the_names_beside_them(tmp_path):
    (write_images(tmp_path, IMAGES) / "times.txt").write_text("0 0002.png\n1 0000.png\n2 0001.png")
    assert [frame.image[0, 0] for frame in read(tmp_path)[1]] == [2, 0, 1]


def test_a_videos_own_frame_times(tmp_path):
    av = pytest.importorskip("av")
    milliseconds = [0, 33, 67, 167, 267, 300]
    with av.open(str(tmp_path / "v.mkv"), "w") as file:
        stream = file.add_stream("ffv1", rate=1000, width=64, height=48, pix_fmt="gray")
        for time in milliseconds:
            frame = av.VideoFrame.from_ndarray(np.zeros((48, 64), np.uint8), "gray")
            frame.pts = time
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    assert [frame.stamp for frame in read(tmp_path / "v.mkv")[1]] == [
        t * 10**6 for t in milliseconds
    ]


POSE = moved(1, 2, 3, (0.3, -0.2, 0.5))
X, Y, Z, W = quaternion_of(POSE)


@pytest.mark.parametrize(
    "text",
    [
        f"1700000000.05 1 2 3 {X} {Y} {Z} {W}",
        f"timestamp tx ty tz qx qy qz qw\n1700000000.05 1 2 3 {X} {Y} {Z} {W}",
        f"# time x y z qw qx qy qz\n1700000000.05 1 2 3 {W} {X} {Y} {Z}",
        f"{EPOCH + STEP} 1 2 3 {X} {Y} {Z} {W}",
        f"{EPOCH + STEP},1,2,3,{W},{X},{Y},{Z}",
        f"t,x,y,z,qx,qy,qz,qw\n{EPOCH + STEP},1,2,3,{X},{Y},{Z},{W}",
        "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],"
        f"q_RS_z []\n{EPOCH + STEP},1,2,3,{W},{X},{Y},{Z}" + ",0" * 9,
    ],
)
def test_forms_of_ground_truth(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    Path("truth.csv").write_text(text)
    np.testing.assert_allclose(read_trajectory(Path("truth.csv")).at(EPOCH + STEP), POSE, atol=1e-9)


def test_eurocs_truth_is_moved_to_the_camera_wherever_the_file_is(tmp_path):
    camera = tmp_path / "sequence" / "cam0"
    write_images(camera / "data", IMAGES[:1])
    (camera / "data.csv").write_text(f"{EPOCH},0000.png")
    mounting = moved(0.1, turn=(0, 0, 1.5))
    (camera / "sensor.yaml").write_text(f"intrinsics: [9, 9, 4, 4]\nT_BS: {mounting.tolist()}")
    (tmp_path / "data.csv").write_text(f"{EPOCH},1,2,3,{W},{X},{Y},{Z}" + ",0" * 9)
    truth = read_trajectory(tmp_path / "data.csv", read(camera.parent)[0])
    np.testing.assert_allclose(truth.at(EPOCH), POSE @ mounting, atol=1e-9)


def test_kittis_poses_are_found_in_its_own_tree_and_take_the_sequences_times(tmp_path):
    sequence = write_kitti(tmp_path / "sequences" / "06", 3)
    (tmp_path / "poses").mkdir()
    (sequence / "poses.txt").rename(tmp_path / "poses" / "06.txt")
    source = read(sequence)[0]
    truth = read_trajectory(source.ground_truth, source)
    np.testing.assert_allclose(truth.at(SECOND // 5), demo.pose_at(2))
    (tmp_path / "short.txt").write_text("1 0 0 0 0 1 0 0 0 0 1 0")
    with pytest.raises(InputError, match="1 poses and no times, for 3 frames"):
        read_trajectory(tmp_path / "short.txt", source)


def test_ground_truth_of_another_time_is_said_with_both_ranges(cli, tmp_path):
    (tmp_path / "t").write_text("500 0 0 0 0 0 0 1\n501 0 0 0 0 0 0 1")
    said = cli(
        "track", "demo", "--max-frames", 2, "--out", tmp_path, "--ground-truth", tmp_path / "t"
    )
    warning = summary(tmp_path)["warnings"]["ground_truth"]
    assert warning in said and "1.000 to 1.033" in warning and "500.000 to 501.000" in warning
