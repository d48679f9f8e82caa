import subprocess
import sys
import threading
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from superpoint_core import Extractor, InputError, match
from superpoint_core.engines import openvino_engine, selection
from superpoint_core.evaluation.metrics import pairwise_distances
from superpoint_core.frontend.descriptors import sample_descriptors
from superpoint_core.frontend.extractor import StreamExtractor
from superpoint_core.frontend.keypoints import decode_keypoints, find_peaks
from superpoint_core.geometry import homographies as geometry
from superpoint_core.models.loading import load_weights


def assert_well_shaped(features, size):
    count = len(features)
    assert features.keypoints.shape == (count, 2) and features.keypoints.dtype == np.float32
    assert features.scores.shape == features.octaves.shape == (count,)
    assert features.descriptors.shape == (count, 64) and features.descriptors.dtype == np.float32
    assert features.binary_descriptors.shape == (count, 32)
    assert features.binary_descriptors.dtype == np.uint8
    np.testing.assert_allclose(np.linalg.norm(features.descriptors, axis=1), 1, atol=1e-5)
    assert geometry.inside(features.keypoints, size).all()
    assert (np.diff(features.scores) <= 0).all()


@pytest.mark.parametrize("size", [(1, 1), (7, 300), (300, 301), (512, 512)])
def test_any_size(extractor, photo, size):
    features = extractor(photo[: size[1], : size[0]])
    assert_well_shaped(features, size)
    assert (len(features) > 100) == (min(size) > 100)


@pytest.mark.parametrize("count", [1, 2])
def test_very_few_points(photo, count):
    features = Extractor(max_keypoints=count)(photo)
    assert_well_shaped(features, (512, 512))
    matches = match(features, features)
    assert len(matches) == len(features) == count and not matches.verified


@pytest.mark.parametrize("level", [0, 128, 255])
def test_a_flat_image_has_no_points(extractor, level):
    features = extractor(np.full((240, 320), level, np.uint8))
    assert_well_shaped(features, (320, 240))
    assert len(features) == len(match(features, features)) == 0


def test_colour_float_and_strided_input_give_the_same(extractor, photo):
    wanted = extractor(photo).keypoints
    colour = cv2.cvtColor(photo, cv2.COLOR_GRAY2BGRA)
    for image in (colour, colour[:, :, :3], colour[:, :, :1], photo / 255, photo.astype(np.int64)):
        np.testing.assert_array_equal(extractor(image).keypoints, wanted)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (None, "NumPy array"),
        (np.zeros((0, 5)), "empty"),
        (np.zeros((3, 50, 50)), "shape"),
        (np.full((9, 9), np.nan), "NaN"),
        (np.broadcast_to(np.uint8(0), (20000, 20000)), "limit"),
    ],
)
def test_a_bad_image_is_named(extractor, image, cause):
    with pytest.raises(InputError, match=cause):
        extractor(image)


def test_a_bad_setting_is_named():
    with pytest.raises(InputError, match="nearest is 'max_keypoints'"):
        Extractor(max_keypoint=5)
    with pytest.raises(InputError, match="nearest is 'threads'"):
        Extractor(THREADS=1)
    with pytest.raises(InputError, match="nms_radius"):
        Extractor(nms_radius=0)


@pytest.mark.parametrize("settings", [{"max_side": 256}, {"pyramid_levels": 2, "scale_factor": 2}])
def test_shrunk_levels_are_reported_in_the_inputs_pixels(extractor, photo, settings):
    small = extractor(cv2.resize(photo, (256, 256), interpolation=cv2.INTER_AREA))
    features = Extractor(**settings)(photo)
    assert_well_shaped(features, (512, 512))
    coarse = features.keypoints[features.octaves == features.octaves.max()]
    assert features.octaves.max() == ("pyramid_levels" in settings) and len(coarse) > 100
    np.testing.assert_allclose(coarse, small.keypoints[: len(coarse)] * 2 + 0.5, atol=1e-3)


def test_positions_follow_a_shift_below_a_pixel(extractor, photo):
    shift = geometry.translation(0.5, 0.5)
    matches = match(extractor(photo), extractor(cv2.warpPerspective(photo, shift, (512, 512))))
    errors = matches.keypoints - matches.previous_keypoints - 0.5
    assert np.median(np.hypot(*errors.T)) < 0.5  # whole pixels would give 0.71
    assert np.abs(np.median(errors, axis=0)).max() < 0.1


def test_mask_and_grid(photo):
    mask = np.zeros(photo.shape, bool)
    mask[:, :200] = True
    extractor = Extractor(max_keypoints=100)
    masked = extractor(photo, mask)
    assert len(masked) > 95 and masked.keypoints[:, 0].max() < 199.5
    with pytest.raises(InputError, match="mask"):
        extractor(photo, mask[1:])

    def cells(features):
        return len(np.unique(features.keypoints // 64, axis=0))

    assert cells(Extractor(max_keypoints=100, grid_size=64)(photo)) > cells(extractor(photo))


@pytest.mark.parametrize(("degrees", "settings"), [(45, {}), (170, {"any_roll": True})])
def test_roll(photo, degrees, settings):
    warp = geometry.about_centre(geometry.rotation(np.radians(degrees)), (512, 512))
    extractor = Extractor(**settings)
    matches = match(extractor(photo), extractor(cv2.warpPerspective(photo, warp, (512, 512))))
    errors = np.hypot(
        *(geometry.warp_points(matches.previous_keypoints, warp) - matches.keypoints).T
    )
    assert (errors < 3).sum() > 100


@pytest.mark.parametrize(
    ("engine", "precision", "pixels", "share", "cosine"),
    [
        ("openvino", "fp32", 0.01, 0.99, 0.9999),
        ("openvino", "int8", 0.5, 0.75, 0.98),
        ("native", "auto", 0.2, 0.95, 0.999),
    ],
)
@pytest.mark.parametrize("weights", ["tiny", "small", "base", "paper"])
def test_engines_agree_with_torch(photo, weights, engine, precision, pixels, share, cosine):
    pytest.importorskip("torch")
    image = photo[:211, :299] if weights == "paper" else photo[:411, :499]
    reference = Extractor(weights=weights, engine="torch", device="cpu")(image)
    features = Extractor(weights=weights, engine=engine, precision=precision)(image)
    distances = pairwise_distances(reference.keypoints, features.keypoints)
    same = distances.min(axis=1) < pixels
    products = reference.descriptors * features.descriptors[distances.argmin(axis=1)]
    assert same.mean() > share and products[same].sum(axis=1).mean() > cosine


@pytest.mark.parametrize("sampling", ["bilinear", "bicubic"])
def test_sampling_agrees_with_torch(rng, sampling):
    torch = pytest.importorskip("torch")
    cells = rng.standard_normal((6, 9, 5)).astype(np.float32)
    points = (rng.random((200, 2)) * (71, 47)).astype(np.float32)
    grid = torch.tensor((points + 0.5) / (72, 48) * 2 - 1).float()[None, None]
    maps = torch.tensor(cells).permute(2, 0, 1)[None]
    wanted = torch.nn.functional.grid_sample(maps, grid, sampling, "border", align_corners=False)
    wanted = torch.nn.functional.normalize(wanted[0, :, 0].T).numpy()
    np.testing.assert_allclose(sample_descriptors(cells, points, sampling), wanted, atol=1e-4)


def test_a_point_split_over_pixels_is_recovered_exactly():
    heatmap = np.zeros((32, 32), np.float32)
    heatmap[10:12, 20:22] = np.outer([0.75, 0.25], [0.4, 0.6])
    np.testing.assert_allclose(decode_keypoints(heatmap, 5, 0.1, 3)[0], [[20.6, 10.25]], atol=1e-5)


@given(arrays(np.float32, (17, 23), elements=st.sampled_from([0, 0.25, 0.5, 1])), st.integers(1, 5))
def test_peaks_keep_their_distance_even_with_ties(response, radius):
    x, y, scores = find_peaks(response, 0.1, radius)
    apart = np.maximum(np.abs(x[:, None] - x), np.abs(y[:, None] - y))
    assert (apart[np.triu_indices(len(x), 1)] > radius).all()
    np.testing.assert_array_equal(scores, response[y, x])
    if response.any():
        assert y[0] * 23 + x[0] == response.argmax()


def test_running_imports_no_torch_and_opens_no_connection(tmp_path):
    code = """
import sys
def refuse(event, arguments):
    network = ("socket.connect", "socket.getaddrinfo", "socket.sendto")
    if event in (*network, "os.fork", "subprocess.Popen"):
        import os
        print(event, arguments, flush=True)
        os._exit(3)
sys.addaudithook(refuse)
from superpoint_core.cli.main import main
assert main(["track", "demo", "--max-frames", "2", "--engine", "openvino", "--out", "out"]) == 0
assert not {"torch", "rclpy", "openvino_telemetry"} & set(sys.modules)
"""
    home = tmp_path / "home"
    home.mkdir()
    # Without CI in the environment, which would switch OpenVINO's telemetry off by itself.
    environment = {"HOME": str(home), "PATH": "/usr/bin:/bin"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert not list(home.iterdir())


@pytest.mark.parametrize(("machine", "precision"), [("x86_64", "int8"), ("aarch64", "fp32")])
def test_the_default_precision_suits_the_cpu(monkeypatch, machine, precision):
    monkeypatch.setattr(selection, "platform", SimpleNamespace(machine=lambda: machine))
    assert f"openvino {precision}" in repr(Extractor(engine="openvino"))


@pytest.mark.parametrize(("lanes", "engine"), [(4, "openvino"), (8, "native"), (16, "native")])
def test_the_default_engine_suits_the_cpu(monkeypatch, lanes, engine):
    monkeypatch.setattr(selection, "call", lambda name: lanes)
    monkeypatch.setattr(selection, "load_libraries", no_gpu)
    assert ("native int16" in repr(Extractor())) == (engine == "native")
    assert "native" not in repr(Extractor(precision="int8"))


def no_gpu():
    raise selection.NoGpuError("there is none")


def test_the_native_engine_names_what_it_cannot_run(tmp_path):
    with pytest.raises(InputError, match="has no fp32: use engine openvino"):
        Extractor(engine="native", precision="fp32")
    replace(load_weights(), activation_ranges={}).save(path := tmp_path / "w.safetensors")
    with pytest.raises(InputError, match="needs calibrated weights"):
        Extractor(engine="native", weights=path)


def test_threads_do_not_change_the_features(photo):
    alone, shared = (Extractor(engine="native", threads=count)(photo) for count in (1, 2))
    np.testing.assert_array_equal(alone.keypoints, shared.keypoints)
    np.testing.assert_array_equal(alone.descriptors, shared.descriptors)


def test_a_new_size_is_served_while_its_graph_compiles(monkeypatch, photo):
    wanted = Extractor(engine="openvino")(photo[:100, :150])
    ready = StreamExtractor(engine="openvino")
    ready.expect_any_size()
    may_finish, compile_graph = threading.Event(), openvino_engine.compile_graph

    def held_up(*arguments):
        assert may_finish.wait(60)
        return compile_graph(*arguments)

    monkeypatch.setattr(openvino_engine, "compile_graph", held_up)
    try:
        np.testing.assert_allclose(ready(photo[:100, :150]).keypoints, wanted.keypoints, atol=1e-3)
    finally:
        may_finish.set()


@pytest.mark.parametrize("name", ["tiny", "base"])
def test_the_models_match_each_other(extractor, walk, name):
    first, second = Extractor(weights=name)(walk[0]), extractor(walk[6])
    assert first.weights_id.startswith(name)
    for binary in (False, True):
        matches = match(first, second, binary=binary)
        assert matches.verified and len(matches) > 450


def test_a_model_is_found_by_its_id_and_a_wrong_name_lists_them():
    assert "small-838f1db41fe0" in repr(Extractor(weights="small-838f1db41fe0"))
    with pytest.raises(InputError, match="one of tiny, small, base, .*small-838f1db41fe0"):
        Extractor(weights="smal")
