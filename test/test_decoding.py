import contextlib
import struct
import zlib
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.files import raw_image

from superpoint_core import InputError
from superpoint_core.evaluation.metrics import pairwise_distances
from superpoint_core.grey import GreyConverter, to_grey
from superpoint_core.sources.ros_images import decode_image

CHANNELS = {"mono8": 1, "8UC1": 1, "rgb8": 3, "bgr8": 3, "8UC3": 3, "rgba8": 4, "bgra8": 4}


def compressed(description, data):
    return SimpleNamespace(format=description, data=np.frombuffer(bytes(data), np.uint8))


def found_again(extractor, original, image):
    distances = pairwise_distances(extractor(original).keypoints[:300], extractor(image).keypoints)
    return (distances.min(axis=1) < 1).mean()


@given(st.sampled_from(list(CHANNELS)), st.integers(1, 33), st.integers(1, 33), st.integers(0, 7))
def test_grey_survives_any_size_and_padding(encoding, width, height, padding):
    grey = np.random.default_rng(0).integers(0, 256, (height, width), np.uint8)
    message = raw_image(np.dstack([grey] * CHANNELS[encoding]), encoding, padding)
    np.testing.assert_array_equal(decode_image(message), grey)


def test_channel_order(rng):
    bgr = rng.integers(0, 256, (9, 11, 3), np.uint8)
    wanted, rgb = cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY), bgr[:, :, ::-1]
    messages = [
        raw_image(bgr, "bgr8"),
        raw_image(rgb, "rgb8"),
        raw_image(np.dstack([rgb, wanted]), "rgba8"),
        raw_image(np.dstack([bgr, wanted]), "bgra8"),
        compressed("rgb8; png compressed bgr8", cv2.imencode(".png", bgr)[1]),
        compressed("rgb8; png compressed rgb8", cv2.imencode(".png", rgb.copy())[1]),
    ]
    for message in messages:
        np.testing.assert_array_equal(decode_image(message), wanted)


@pytest.mark.parametrize("encoding", ["mono16", "16UC1"])
@pytest.mark.parametrize("big_endian", [False, True])
@pytest.mark.parametrize("gain", [1, 4, 16, 64, 256, 257])
def test_deep_images_give_the_same_grey(photo, encoding, big_endian, gain):
    message = raw_image(photo[:101, :203].astype(np.uint16) * gain, encoding, 3, big_endian)
    np.testing.assert_array_equal(to_grey(decode_image(message)), photo[:101, :203])


def test_a_thermal_band_is_stretched_without_flicker(extractor, photo):
    thermal = photo.astype(np.uint16) * 3 + 29000
    convert = GreyConverter()
    first = convert(thermal)
    assert found_again(extractor, photo, first) > 0.95
    hot_pixel, warm_object = thermal.copy(), thermal.copy()
    hot_pixel[0, 0], warm_object[:40, :40] = 65535, 30100
    for frame in (hot_pixel, warm_object, thermal):
        assert np.abs(convert(frame)[50:].astype(int) - first[50:]).max() <= 12


def test_a_dimming_scene_does_not_jump_between_bit_depths(photo):
    convert = GreyConverter()
    means = [convert((photo * gain).astype(np.uint16)).mean() for gain in (4.2, 3.9, 4.2, 3.9)]
    assert np.abs(np.diff(means)).max() < 0.15 * means[0]


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
@pytest.mark.parametrize("bits", [8, 16])
def test_bayer(extractor, photo, pattern, bits):
    def mosaic(colours):
        pixels = np.zeros(photo.shape, f"u{bits // 8}")
        for index, letter in enumerate(pattern):
            cells = np.s_[index // 2 :: 2, index % 2 :: 2]
            pixels[cells] = colours[letter][cells].astype(pixels.dtype) * (257 if bits == 16 else 1)
        return decode_image(raw_image(pixels, f"bayer_{pattern}{bits}", 2))

    assert found_again(extractor, photo, mosaic(dict.fromkeys("rgb", photo))) > 0.85
    black = np.zeros_like(photo)
    red = mosaic({"r": black + 255, "g": black, "b": black})
    assert red[9, 9] / (2**bits - 1) == pytest.approx(0.299, abs=0.01)


@pytest.mark.parametrize("encoding", ["yuv422", "uyvy", "yuv422_yuy2", "yuyv", "nv12", "nv21"])
def test_yuv(photo, encoding):
    luma = photo[:100, :202]
    chroma = np.full_like(luma, 128)
    if encoding.startswith("nv"):
        message = raw_image(np.vstack([luma, chroma[:50]]), encoding, 6)
        message.height = 100
    else:
        planes = [chroma, luma] if encoding in ("yuv422", "uyvy") else [luma, chroma]
        message = raw_image(np.dstack(planes), encoding, 6)
    np.testing.assert_array_equal(decode_image(message), luma)


@pytest.mark.parametrize(
    "description", ["jpeg", "jpg", "JPEG", "", "mjpeg", "png", "mono8; jpeg compressed "]
)
def test_format_strings(photo, description):
    data = cv2.imencode(".jpg", photo)[1]
    wanted = cv2.imdecode(data, cv2.IMREAD_GRAYSCALE)
    np.testing.assert_array_equal(
        decode_image(compressed(description, bytes(data) + bytes(9))), wanted
    )


def test_compressed_depth():
    png = bytes(cv2.imencode(".png", np.array([[0, 600]], np.uint16))[1])
    header = struct.pack("<iff", 0, 1000.0, 100.0)
    assert decode_image(compressed("16UC1; compressedDepth png", header + png)).tolist() == [
        [0, 600]
    ]
    metres = decode_image(compressed("32FC1; compressedDepth", header + png))
    np.testing.assert_allclose(metres, [[np.nan, 2]])


@pytest.mark.parametrize("codec", [".jpg", ".png"])
def test_cut_off_and_empty_data(photo, codec):
    data = cv2.imencode(codec, photo)[1]
    for kept, cause in ((len(data) // 2, "truncated"), (0, "empty"), (2, "not an image")):
        with pytest.raises(InputError, match=cause):
            decode_image(compressed("jpeg", data[:kept]))


@pytest.mark.parametrize("side", [9000, 60000])
def test_a_small_file_that_claims_a_huge_size_is_never_decoded(monkeypatch, side):
    data = bytearray(cv2.imencode(".png", np.zeros((4, 4), np.uint8))[1])
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    monkeypatch.delattr(cv2, "imdecode")
    with pytest.raises(InputError, match="limit"):
        decode_image(compressed("png", data))


@given(
    st.sampled_from([*CHANNELS, "mono16", "bayer_rggb16", "nv12", "yuyv", "32FC1", "64FC3", "?"]),
    *[st.integers(0, 9) | st.just(2**32 - 1)] * 3,
    st.binary(max_size=200),
)
def test_any_raw_message_decodes_or_is_refused(encoding, width, height, step, data):
    fields = {"encoding": encoding, "width": width, "height": height, "step": step, "data": data}
    with contextlib.suppress(InputError):
        assert to_grey(decode_image(SimpleNamespace(is_bigendian=0, **fields))).shape == (
            height,
            width,
        )


@given(
    st.sampled_from([".png", ".jpg", ".bmp", ".tif"]), st.integers(0, 10**6), st.integers(0, 255)
)
def test_any_damaged_file_decodes_or_is_refused(codec, position, value):
    data = cv2.imencode(codec, np.arange(64, dtype=np.uint8).reshape(8, 8))[1].ravel()
    data[position % len(data)] = value
    with contextlib.suppress(InputError):
        assert decode_image(compressed("png", data)).ndim == 2
