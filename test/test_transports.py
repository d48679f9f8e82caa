"""zstd, RVL and video topics."""

import gzip
import struct
import sys
from fractions import Fraction
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st
from support.files import SECOND, Custom, Record, compressed, read, write_bag
from support.fuzzing import memory_within

from superpoint_core import InputError
from superpoint_core.frame import BadFrame
from superpoint_core.sources.ros_images import decode_image


def decoded(description, data):
    return decode_image(SimpleNamespace(format=description, data=data))


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress])
def test_zstd(rng, pack):
    pixels = rng.integers(0, 65536, (5, 7), np.uint16)
    data = struct.pack("<IIBII", 5, 7, 0, 14, 5) + b"16UC1" + pack(pixels.tobytes())
    np.testing.assert_array_equal(decoded("zstd", data), pixels)
    for length in (3, 30, 50):
        with pytest.raises(InputError, match="truncated"):
            decoded("zstd", data[:length])


def rvl(pixels):
    numbers, previous, rest = [], 0, pixels.ravel().tolist()
    while rest:
        zeros = next((n for n, value in enumerate(rest) if value), len(rest))
        others = next((n for n, value in enumerate(rest[zeros:]) if not value), len(rest) - zeros)
        numbers += [zeros, others]
        for value in rest[zeros : zeros + others]:
            step, previous = value - previous, value
            numbers.append(2 * step if step >= 0 else -2 * step - 1)
        rest = rest[zeros + others :]
    digits = ""
    for octal in (f"{number:o}"[::-1] for number in numbers):
        digits += "".join(f"{int(digit) + 8:x}" for digit in octal[:-1]) + octal[-1]
    words = [int(digits[n : n + 8].ljust(8, "0"), 16) for n in range(0, len(digits), 8)]
    return bytes(12) + struct.pack(f"<II{len(words)}I", *pixels.shape[::-1], *words)


@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from([0, 0.5, 1]), st.integers(0, 99))
def test_rvl(height, width, holes, seed):
    rng = np.random.default_rng(seed)
    pixels = rng.integers(1, 65536, (height, width), np.uint16) * (
        rng.random((height, width)) >= holes
    )
    np.testing.assert_array_equal(decoded("16UC1; compressedDepth rvl", rvl(pixels)), pixels)
    with pytest.raises(InputError, match="RVL"):
        decoded("16UC1; compressedDepth rvl", rvl(pixels)[:-4])


def test_rvl_of_many_blocks(rng):
    pixels = rng.integers(1, 65536, (300, 400), np.uint16)
    np.testing.assert_array_equal(decoded("16UC1; compressedDepth rvl", rvl(pixels)), pixels)


def test_rvl_with_more_data_than_its_pixels_can_hold_is_refused_unread():
    data = bytes(12) + struct.pack("<II", 640, 480) + b"\x11" * 2**23
    with memory_within(2**20), pytest.raises(InputError, match="more than 640x480 pixels"):
        decoded("16UC1; compressedDepth rvl", data)


def test_zstd_takes_no_memory_for_pixels_that_it_only_claims():
    data = struct.pack("<IIBII", 8000, 8000, 0, 64000, 5) + b"16UC1" + zstandard.compress(b"1")
    with memory_within(2**23), pytest.raises(InputError, match="truncated"):
        decoded("zstd", data)


def packets(encoder, reordered):
    """Frame n is grey level 20 n. Gives each packet's frame number and bytes."""
    av = pytest.importorskip("av")
    codec = av.CodecContext.create(encoder, "w")
    codec.width, codec.height, codec.pix_fmt, codec.time_base = 64, 64, "yuv420p", Fraction(1, 10)
    options = f"keyint=4:scenecut=0:open-gop=0:b-adapt=0:bframes={2 * reordered}:repeat-headers=1"
    codec.options = {f"{encoder[3:]}-params": options + ":log-level=0" * (encoder == "libx265")}
    if "x26" not in encoder:
        codec.options = {}
    found = []
    for number in range(10):
        frame = av.VideoFrame.from_ndarray(np.full((64, 64, 3), 20 * number, np.uint8), "rgb24")
        frame.pts = number
        found += codec.encode(frame)
    return [(packet.pts, bytes(packet)) for packet in found + codec.encode(None)]


def foxglove(description, data):
    kind, data = "foxglove_msgs/msg/CompressedVideo", np.frombuffer(data, np.uint8)
    return Custom(lambda kinds, header: kinds[kind](header.stamp, "eye", data, description))


def ffmpeg(description, data):
    kind, data = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket", np.frombuffer(data, np.uint8)
    return Custom(lambda kinds, header: kinds[kind](header, 64, 64, description, 0, 0, False, data))


@pytest.mark.parametrize("reordered", [False, True])
@pytest.mark.parametrize(
    ("wrap", "encoder", "description"),
    [
        (compressed, "libx264", "h264"),
        (foxglove, "libx265", "h265"),
        (ffmpeg, "libx264", "libx264"),
    ],
)
def test_a_video_topic_that_starts_between_key_frames(
    tmp_path, wrap, encoder, description, reordered
):
    records = [
        Record(wrap(description, data), SECOND * (1 + number), SECOND * (1 + place))
        for place, (number, data) in enumerate(packets(encoder, reordered))
    ]
    frames = read(write_bag(tmp_path / "b", {"/video": records[1:]}))[1]
    assert [isinstance(frame, BadFrame) for frame in frames] == [True] * 3 + [False] * 6
    for number, frame in enumerate(frames[3:], start=4):
        assert frame.stamp == SECOND * (1 + number)
        assert frame.image.mean() == pytest.approx(20 * number, abs=5)


@pytest.mark.parametrize(("encoder", "description"), [("libsvtav1", "av1"), ("libvpx-vp9", "vp9")])
def test_av1_and_vp9_topics(tmp_path, encoder, description):
    records = [
        Record(foxglove(description, data), SECOND * (1 + number))
        for number, data in packets(encoder, False)
    ]
    frames = read(write_bag(tmp_path / "b", {"/video": records}))[1]
    assert [frame.image.mean() for frame in frames] == pytest.approx(range(0, 200, 20), abs=5)


@pytest.mark.parametrize("opencv_decodes", [True, False])
def test_an_av1_file(tmp_path, monkeypatch, opencv_decodes):
    av = pytest.importorskip("av")
    with av.open(str(tmp_path / "v.mp4"), "w") as file:
        stream = file.add_stream("libsvtav1", rate=20, width=64, height=64, pix_fmt="yuv420p")
        for level in (0, 50, 100):
            picture = av.VideoFrame.from_ndarray(np.full((64, 64, 3), level, np.uint8), "rgb24")
            file.mux(stream.encode(picture))
        file.mux(stream.encode(None))

    def without_decoder(name, real=cv2.VideoCapture):
        opened = real(name)
        parts = {part: getattr(opened, part) for part in ("get", "isOpened", "release")}
        return SimpleNamespace(grab=lambda: False, **parts)

    if not opencv_decodes:
        monkeypatch.setattr(cv2, "VideoCapture", without_decoder)
    frames = read(tmp_path / "v.mp4")[1]
    assert [frame.stamp for frame in frames] == [0, SECOND // 20, SECOND // 10]
    assert [frame.image.mean() for frame in frames] == pytest.approx([0, 50, 100], abs=5)


def test_video_without_pyav_or_in_the_node_names_the_way_out(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match=r"\[video\] extra"):
        read(write_bag(tmp_path / "b", {"/video": [compressed("h264", b"1")]}))
    with pytest.raises(InputError, match="republish"):
        decoded("h264", b"1")
