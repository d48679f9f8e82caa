"""The messages: one definition, a lossless round trip, the C++ header, and cv_bridge."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import HAS_ROS_WHEELS, ROOT

if not HAS_ROS_WHEELS:
    pytest.importorskip("rclpy")

from rclpy.serialization import deserialize_message, serialize_message
from support.files import raw_image
from support.ros_rig import image_from_fields

from superpoint_core import Features, InputError, Matches
from superpoint_core.exports.messages import DEFINITIONS, FEATURES_TYPE, MATCHES_TYPE
from superpoint_core.exports.pose_messages import typestore
from superpoint_core.frontend.pipeline import Result
from superpoint_core.sources.ros_images import decode_image
from superpoint_ros import conversions, msg
from superpoint_ros.decoding import ImageDecoder, working_cv_bridge

PREFIX = Path(sys.prefix)
# Recorded bags are tied to these. A change here orphans every one of them.
RELEASED_HASHES = {
    FEATURES_TYPE: "RIHS01_56628a21f79446f052b876e80a1e213956721fdea08213547a7a24d253a753cb",
    MATCHES_TYPE: "RIHS01_268bbdc76a87af26347ff545ada8dd7855fa38eb5daef4f932e975e77255361e",
}


@pytest.mark.parametrize("name", list(DEFINITIONS))
def test_the_core_rosidl_and_the_release_agree_on_each_type(name):
    short = name.rpartition("/")[2]
    lines = (ROOT / "msg" / f"{short}.msg").read_text().splitlines()
    fields = [text for line in lines if (text := line.partition("#")[0].strip())]
    assert fields == DEFINITIONS[name].splitlines()
    assert typestore().hash_rihs01(name) == RELEASED_HASHES[name]
    assert RELEASED_HASHES[name] in (PREFIX / f"share/superpoint_ros/msg/{short}.json").read_text()


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("msg/TrackingState", "98ae0486ff36abc61aac2edabfcfc64c3a9900c775ef8f5b9617324f758e1003"),
        ("srv/SetPose", "e32984538f4a6f83808290d57a1ce1f646cd7fce6246c99b89ba76087d55d0a8"),
        ("msg/LoopClosure", "dafa4308cb95efc9943024a49ce15c6b7a6114023f7613cd785ebe326b1d150a"),
        ("srv/SaveMap", "c7aa181df35151b2ca8fc78dbb961f58621aaa52154e1a50a6bb69abaa12b0b3"),
    ],
)
def test_the_back_ends_types_are_the_released_ones(name, digest):
    assert f"RIHS01_{digest}" in (PREFIX / f"share/superpoint_ros/{name}.json").read_text()


@given(st.integers(0, 30), st.integers(0, 2**31 * 10**9 - 1), st.integers(0, 2**62))
def test_round_trip_through_rclpy_and_rosbags(count, stamp, first_id):
    rng = np.random.default_rng(count)
    points = rng.random((count, 2), np.float32)
    features = Features(
        keypoints=points,
        scores=points[:, 0],
        descriptors=rng.random((count, 64), np.float32),
        binary_descriptors=rng.integers(0, 256, (count, 32), np.uint8),
        undistorted_keypoints=np.where(points > 0.9, np.float32("nan"), points),
        track_ids=first_id + np.arange(count),
    )
    matches = Matches(indices=np.arange(count), keypoints=points)
    result = Result(
        1, stamp, "eye", features, matches, 0, stamp // 2, "", points, "", None, None, 0, (), {}
    )
    header = conversions.header_message(stamp, "eye")
    for source, data, name, kind in (
        (features, conversions.serialised_features(result), FEATURES_TYPE, msg.Features),
        (matches, conversions.serialised_matches(result), MATCHES_TYPE, msg.Matches),
    ):
        assert (
            bytes(typestore().serialize_cdr(typestore().deserialize_cdr(data, name), name)) == data
        )
        back = deserialize_message(data, kind)
        stored = typestore().deserialize_cdr(serialize_message(back), name)
        assert bytes(typestore().serialize_cdr(stored, name)) == data
        assert back.header == header
        for field, value in vars(source).items():
            if isinstance(value, np.ndarray) and field not in ("image", "mask"):
                np.testing.assert_array_equal(getattr(back, field), value.ravel())
    assert isinstance(back, msg.Matches) and back.previous_stamp == conversions.time_message(
        stamp // 2
    )


@pytest.mark.skipif(
    not Path("/usr/include/opencv4").is_dir() or not shutil.which("g++"),
    reason="needs g++ and libopencv-core-dev",
)
def test_cpp_header(tmp_path):
    folders = [ROOT / "include", "/usr/include/opencv4", *(PREFIX / "include").iterdir()]
    source, program = Path(__file__).with_name("orb_slam_header.cpp"), tmp_path / "check"
    flags = ["-std=c++17", "-Wall", "-Wextra", "-Werror", f"-I{folders[0]}"]
    flags += [f"-isystem{folder}" for folder in folders[1:]]
    subprocess.run(["g++", *flags, source, "-o", program, "-lopencv_core"], check=True)
    assert subprocess.run([program], capture_output=True, text=True).stdout == "ok\n"


@pytest.mark.parametrize("encoding", ["rgb8", "bgra8", "bayer_rggb8", "bayer_grbg8"])
def test_decoding_agrees_with_cv_bridge(rng, encoding):
    if (bridge := working_cv_bridge()) is None:
        pytest.skip("no working ROS 2 cv_bridge is installed")
    channels = {"rgb8": 3, "bgra8": 4}.get(encoding, 1)
    message = image_from_fields(
        raw_image(rng.integers(0, 256, (20, 30, channels), np.uint8), encoding), 1
    )
    np.testing.assert_allclose(
        decode_image(message), bridge.imgmsg_to_cv2(message, "mono8"), atol=1
    )


WORKING = """
import numpy as np
class CvBridge:
    def imgmsg_to_cv2(self, message, encoding):
        pixels = np.frombuffer(message.data, "u1" if encoding == "mono8" else "i2")
        return pixels.reshape(message.height, message.width, -1)[:, :, 0]
"""
BROKEN = ["raise ImportError('NumPy 1')", "import os; os.abort()", WORKING.replace("0]", "0] + 1")]


@pytest.mark.parametrize("module", [WORKING, *BROKEN])
def test_only_a_working_cv_bridge_gets_unknown_encodings(tmp_path, monkeypatch, module):
    (tmp_path / "cv_bridge.py").write_text(module)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "cv_bridge", None)
    del sys.modules["cv_bridge"]
    message = image_from_fields(raw_image(np.array([[-5, 7]], np.int16), "odd16"), 1)
    if module == WORKING:
        assert ImageDecoder()(message).tolist() == [[-5, 7]]
    else:
        with pytest.raises(InputError, match="odd16"):
            ImageDecoder()(message)
