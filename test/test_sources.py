import shutil
import struct

import cv2
import lz4.frame
import numpy as np
import pytest
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from support.files import SECOND, bag_messages, read, write_bag, write_images, write_kitti
from support.fuzzing import memory_within

from superpoint_core import InputError
from superpoint_core.evaluation.scenes import read_homography
from superpoint_core.frame import BadFrame
from superpoint_core.sources import demo
from superpoint_core.sources.bags.files import read_messages
from superpoint_core.sources.calibration.files import read_calibration

IMAGES = list(np.random.default_rng(0).integers(0, 256, (24, 300, 400), np.uint8))
ROS_YAML = """image_width: 640
image_height: 480
camera_matrix:
  rows: 3
  cols: 3
  data: [500, 0, 320, 0, 501, 240, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
  data: [-0.2, 1e-2, 0, 0, 0]
"""
AS_PEOPLE_SAVE = [
    lambda text: text.encode("utf-8-sig"),
    lambda text: text.encode("utf-16"),
    lambda text: text.encode("utf-16-be"),
    lambda text: text.replace("\n", "\r\n\r\n").encode(),
    lambda text: text.replace("  ", "\t").encode(),
]


def assert_images(frames, images):
    assert len(frames) == len(images)
    for frame, image in zip(frames, images, strict=True):
        np.testing.assert_array_equal(frame.image, image)


@pytest.mark.parametrize(
    ("storage", "compression"),
    [(s, c) for s in ("mcap", "sqlite3") for c in (None, "FILE", "MESSAGE")]
    + [("ros1", c) for c in (None, "BZ2", "LZ4")],
)
def test_every_kind_of_bag(tmp_path, storage, compression):
    # Without a leading slash, and with the CameraInfo after the first image.
    topics = {"cam/image_raw": IMAGES[:3], "cam/camera_info": [None, demo.CAMERA]}
    path = write_bag(
        tmp_path / ("b.bag" if storage == "ros1" else "b"), topics, storage, compression
    )
    if storage != "ros1":
        (path / "metadata.yaml").unlink()
    source, frames = read(path)
    assert_images(frames, IMAGES[:3])
    assert (source.count, source.notes) == (3, [])
    assert (frames[0].camera, frames[1].stamp) == (demo.CAMERA, SECOND * 11 // 10)


@pytest.mark.parametrize("compression", CompressionType)
def test_ros1_messages_in_mcap(tmp_path, compression):
    with (tmp_path / "old.mcap").open("wb") as file:
        writer = McapWriter(file, compression=compression)
        writer.start("ros1")
        channel = writer.register_channel(
            "/image", "ros1", writer.register_schema("sensor_msgs/Image", "ros1msg", b"")
        )
        for _, stamp, _, data in bag_messages({"/image": IMAGES[:2]}, ros1=True)[1]:
            writer.add_message(channel, stamp, data, stamp)
        writer.finish()
    assert_images(read(tmp_path / "old.mcap")[1], IMAGES[:2])


@pytest.mark.parametrize("claimed", [100, 2**29, 2**40])
def test_a_chunks_stated_size_is_not_trusted(tmp_path, claimed):
    packed = lz4.frame.compress(bytes(2**25 if claimed == 100 else 100))
    chunk = struct.pack("<QQQII3sQ", 0, 0, claimed, 0, 3, b"lz4", len(packed)) + packed
    (tmp_path / "b.mcap").write_bytes(b"\x89MCAP0\r\n" + struct.pack("<BQ", 6, len(chunk)) + chunk)
    notes = []
    with memory_within(2**24):
        assert not list(read_messages(tmp_path / "b.mcap", None, notes))
    assert "damaged" in notes[0]


def test_a_split_bag_is_read_in_order_past_an_empty_file(tmp_path):
    (tmp_path / "split").mkdir()
    for index in (2, 10):
        (file,) = write_bag(tmp_path / f"p{index}", {"/image": [IMAGES[index]]}).glob("*.mcap")
        shutil.move(file, tmp_path / "split" / f"run_{index}.mcap")
    (tmp_path / "split" / "run_11.mcap").touch()
    source, frames = read(tmp_path / "split")
    assert_images(frames, [IMAGES[2], IMAGES[10]])
    assert "run_11.mcap" in source.notes[0]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_a_cut_off_bag_gives_what_is_readable_and_says_so(tmp_path, storage):
    path = write_bag(
        tmp_path / ("b.bag" if storage == "ros1" else "b"), {"/image": IMAGES}, storage
    )
    file = path if path.is_file() else next(path.glob("b*"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10])
    source, frames = read(path)
    assert 8 <= len(frames) < 24 and "cut off" in source.notes[0]
    assert_images(frames, IMAGES[: len(frames)])


def test_several_cameras_are_listed_until_one_is_chosen(tmp_path):
    bag = write_bag(tmp_path / "b", {"/front/image": IMAGES[:3], "/rear/image": IMAGES[3:5]})
    for settings in ({}, {"topic": "/side"}):
        with pytest.raises(InputError, match=r"(?s)/front/image \(3 .*/rear/image \(2 "):
            read(bag, **settings)
    assert_images(read(bag, topic="rear/image")[1], IMAGES[3:5])


def test_a_plain_pair_is_read_as_stereo(tmp_path):
    right = [IMAGES[3], None, IMAGES[5]]
    bag = write_bag(tmp_path / "b", {"/left/image": IMAGES[:3], "/right/image": right})
    assert_images(read(bag, topic="right/image")[1], [IMAGES[3], IMAGES[5]])
    source, frames = read(bag)
    assert frames[1].right is None and "no partner" in source.notes[0]
    np.testing.assert_array_equal(frames[2].right, IMAGES[5])


def test_a_folder_in_natural_order_with_strays(tmp_path):
    names = ["Bild_1.PNG", "bild_2.bmp", "bild_10.pgm", "画像1.tiff"]
    folder = write_images(tmp_path / "Straße", IMAGES[:4], names)
    for stray in ("notes.txt", "._bild_2.bmp", "Thumbs.db", "画像2.png"):
        (folder / stray).write_text("not an image")
    *frames, bad = read(folder, fps=4)[1]
    assert_images(frames, IMAGES[:4])
    assert frames[1].stamp == SECOND // 4
    assert isinstance(bad, BadFrame) and "画像2.png" in bad.reason


@pytest.mark.parametrize(
    "command",
    [
        "eval tracks {} --methods superpoint",
        "bench {} --frames 2",
        "track {} --out results",
    ],
)
def test_every_reader_says_a_note_once(tmp_path, monkeypatch, cli, walk, command):
    monkeypatch.chdir(tmp_path)
    names = [f"{side}_{number}.png" for number in range(2) for side in ("cam0", "cam1")]
    write_images(tmp_path / "walk", walk[:4], names)
    assert cli(*command.format("walk").split()).count("several series") == 1


def test_eval_names_the_source_settings_that_it_does_not_use(tmp_path, cli, walk):
    folder = write_images(tmp_path / "walk", walk[:3], ["0.png", "1.png", "2.png"])
    command = ("eval", "tracks", folder, "--methods", "superpoint")
    assert "not used" not in cli(*command, "--fps", "10")
    assert "source: topic, mode" in cli(*command, "--topic", "/a", "--mode", "stereo")


@pytest.mark.parametrize(
    ("row", "cause"),
    [("#N/A,2.png", "spreadsheet"), ("2,2.png,checked", "and no more"), ("2,000,2.png", "a time")],
)
def test_a_spoilt_row_of_an_index_is_named(tmp_path, row, cause):
    (tmp_path / "cam0").mkdir()
    (tmp_path / "cam0" / "data.csv").write_text(f"#timestamp,filename\n1,1.png\n{row}\n")
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        read(tmp_path)


def test_video(tmp_path, walk):
    writer = cv2.VideoWriter(
        str(tmp_path / "v.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 20, (640, 480)
    )
    for image in walk[:4]:
        writer.write(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR))
    writer.release()
    frames = read(tmp_path / "v.avi")[1]
    assert [frame.stamp for frame in frames] == [i * SECOND // 20 for i in range(4)]
    assert np.abs(frames[3].image[:, :, 0].astype(int) - walk[3]).mean() < 6


def test_kitti(tmp_path):
    source, frames = read(write_kitti(tmp_path, 2))
    assert source.mode == "stereo" and frames[1].stamp == SECOND // 10
    assert frames[0].right_camera.p[3] == pytest.approx(-480 * demo.BASELINE)
    assert read(tmp_path, mode="mono")[1][0].right is None
    (tmp_path / "times.txt").write_text("0,0\n0,1\n")
    with pytest.raises(InputError, match=r"times.txt, line 1.*decimal point"):
        read(tmp_path)


def test_euroc(tmp_path):
    for index in range(2):
        camera = tmp_path / "mav0" / f"cam{index}"
        write_images(camera / "data", [IMAGES[index]], ["1403636584763555584.png"])
        (camera / "data.csv").write_text(
            "#time,file\r\n1403636584763555584,1403636584763555584.png\r\n"
        )
        (camera / "sensor.yaml").write_text(
            f"%YAML:1.0\nT_BS:\n  data: [1,0,0,{index / 10}, 0,1,0,0, 0,0,1,0, 0,0,0,1]\n"
            "resolution: [400, 300]\nintrinsics: [300, 300, 200, 150]\n"
            "distortion_model: radial-tangential\ndistortion_coefficients: [-0.2, 0, 0, 0]\n"
        )
    (frame,) = read(tmp_path)[1]
    assert frame.stamp == 1403636584763555584 and frame.camera.d[0] == -0.2
    assert frame.right_camera.p[3] == pytest.approx(-30)
    np.testing.assert_array_equal(frame.right, IMAGES[1])


def test_tum(tmp_path):
    folder = tmp_path / "rgbd_dataset_freiburg1_xyz"
    write_images(folder / "rgb", IMAGES[:2])
    write_images(folder / "depth", [np.full((300, 400), 10000, np.uint16)])
    (folder / "rgb.txt").write_text(
        "# colour\n1305031229.528748 rgb/0000.png\n1305031229.6 rgb/0001.png\n"
    )
    (folder / "depth.txt").write_text("1305031229.531 depth/0000.png\n")
    first, second = read(folder)[1]
    assert (first.stamp, first.camera.k[0]) == (1305031229528748000, 517.3)
    assert first.depth * first.depth_unit == pytest.approx(2) and second.depth is None


@pytest.mark.parametrize("save", AS_PEOPLE_SAVE)
def test_text_files_as_people_save_them(tmp_path, save):
    (tmp_path / "c.yaml").write_bytes(save("%YAML:1.0\n" + ROS_YAML))
    camera = read_calibration(tmp_path / "c.yaml").left
    assert camera.intrinsics.tolist() == [500, 501, 320, 240] and camera.d[:2] == (-0.2, 0.01)
    (tmp_path / "H").write_bytes(save("1  0  2.5\n0, 1, 0\n0 0 1\n"))
    assert read_homography(tmp_path / "H").tolist() == [[1, 0, 2.5], [0, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("plumb_bob", "omni", "omni"),
        ("0, 0, 1]", "0, 0]", "camera_matrix"),
        ("[500", "[[500", "YAML"),
        ("camera_matrix", "other", "not a calibration"),
    ],
)
def test_a_wrong_calibration_is_named(tmp_path, old, new, cause):
    (tmp_path / "c.yaml").write_text(ROS_YAML.replace(old, new))
    with pytest.raises(InputError, match=f"c.yaml.*{cause}"):
        read_calibration(tmp_path / "c.yaml")


def test_real_bags(data):
    frames = read(data / "bags" / "mono8_ros1.bag")[1]
    assert len(frames) == 10 and frames[0].camera is not None
    (frame,) = read(data / "bags" / "compressed_ros1.bag")[1]
    assert frame.image.std() > 10
