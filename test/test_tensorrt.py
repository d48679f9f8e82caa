"""The ONNX graphs for real, and the TensorRT logic against a double."""

import gc
import signal
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import onnx
import pytest

from superpoint_core.engines import selection

pytest.importorskip("onnxruntime")

from support import tensorrt_double
from support.tensorrt_double import onnxruntime_session

from superpoint_core import Extractor, InputError, match
from superpoint_core.engines.agreement import disagreement, probe_images
from superpoint_core.engines.calibration import calibrated
from superpoint_core.engines.onnx_graph import build_graph
from superpoint_core.engines.openvino_engine import OpenVinoEngine
from superpoint_core.engines.tensorrt.cache import cache_folder
from superpoint_core.frontend.extractor import StreamExtractor
from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.loading import load_weights
from superpoint_core.models.weights import Weights

PRECISIONS = ["fp32", "fp16", "int8"]
SIZES = {"best_size": "160x128", "max_size": "320x320"}
FLAGS = ["--best-size", "160x128", "--max-size", "320x320"]
# Of the ONNX parser's operator list for TensorRT 10, those that we use. All take FP32 and FP16.
SUPPORTED = {
    *("Add", "AveragePool", "Cast", "Clip", "Conv", "DepthToSpace", "DequantizeLinear", "Div"),
    *("Exp", "Identity", "Max", "MaxPool", "Mul", "Pow", "QuantizeLinear", "ReduceL2"),
    *("ReduceMean", "ReduceSum", "Relu", "Reshape", "Resize", "Shape", "Slice", "Softmax"),
    *("Sqrt", "Squeeze", "Sub", "Transpose"),
}


@pytest.fixture
def install(monkeypatch):
    return partial(tensorrt_double.install, partial(monkeypatch.setitem, sys.modules))


@pytest.fixture
def gpu(install):
    return install("11.1.0")


def random_weights(name):
    rng, tensors = np.random.default_rng(0), {}
    for key, shape in ARCHITECTURES[name].tensor_shapes().items():
        spread = (2 / np.prod(shape[1:])) ** 0.5 if len(shape) > 1 else 0.1
        centre = key.endswith(("norm.weight", "running_var"))
        tensors[key] = rng.normal(centre, spread, shape).astype(np.float32)
    return calibrated(Weights(ARCHITECTURES[name], tensors), probe_images(2, 96, 64))


@pytest.mark.parametrize("name", list(ARCHITECTURES))
@pytest.mark.parametrize("precision", PRECISIONS)
def test_every_graph_is_in_tensorrts_form_and_computes_the_network(name, precision):
    shipped = {"tiny": "tiny", "small": "small", "base": "base", "superpoint": "paper"}
    weights = load_weights(shipped[name]) if name in shipped else random_weights(name)
    model = build_graph(weights, precision, (2, 96, 64))
    onnx.checker.check_model(model, full_check=True)
    graph = onnx.shape_inference.infer_shapes(model, strict_mode=True).graph
    types = {v.name: v.type.tensor_type.elem_type for v in (*graph.value_info, *graph.output)}
    constants = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in graph.initializer}
    assert 9 <= model.opset_import[0].version <= 20
    for node in graph.node:
        assert node.op_type in SUPPORTED
        if node.op_type.endswith("uantizeLinear"):
            assert constants[node.input[2]].dtype == np.int8 and not constants[node.input[2]].any()
        if node.op_type in ("Softmax", "Exp", "Div", "Sqrt", "ReduceL2"):
            assert types[node.output[0]] == onnx.TensorProto.FLOAT
        if node.op_type == "Conv":
            assert (types[node.output[0]] == onnx.TensorProto.FLOAT16) == (precision == "fp16")
        if node.op_type in ("ReduceSum", "Slice", "Squeeze"):
            assert set(node.input[1:]) <= constants.keys()
    assert any(node.op_type == "QuantizeLinear" for node in graph.node) == (precision == "int8")
    images = probe_images(2, 96, 64)
    outputs = onnxruntime_session(model.SerializeToString()).run(None, {"image": images[:, None]})
    assert not disagreement(
        [*outputs, None][:2], OpenVinoEngine(weights, "fp32", 0)(images), precision
    )


def test_export_command(cli, tmp_path):
    cli("export", "--precision", "int8", "--size", "100x50", "--out", tmp_path / "a.onnx")
    outputs = onnxruntime_session(str(tmp_path / "a.onnx")).get_outputs()
    assert [output.shape for output in outputs] == [[1, 64, 112], [1, 8, 14, 64]]


@pytest.mark.parametrize(
    ("version", "precision", "build"),
    [
        ("10.3.0", "fp32", ("fp32", False, set())),
        ("10.3.0", "fp16", ("fp32", False, {"TF32", "FP16", "OBEY_PRECISION_CONSTRAINTS"})),
        ("10.3.0", "int8", ("int8", False, {"TF32", "INT8"})),
        ("10.13.0", "fp16", ("fp16", True, {"TF32"})),
        ("11.1.0", "fp32", ("fp32", True, set())),
        ("11.1.0", "fp16", ("fp16", True, {"TF32"})),
        ("11.1.0", "int8", ("int8", True, {"TF32"})),
    ],
)
def test_build_then_run(cli, install, photo, version, precision, build):
    gpu = install(version)
    assert "step 1 of 2" in cli("build-engine", "--precision", precision, *FLAGS)
    extractor = Extractor(precision=precision, **SIZES)
    assert gpu.builds == [build] and f"tensorrt {precision} on Test GPU" in repr(extractor)
    assert ({"UNARY", "POOLING", "RESIZE"} <= gpu.pinned_layers) == ("FP16" in build[2])
    reference = Extractor(engine="openvino", precision="fp32")(photo[:300, :290])
    assert len(match(reference, extractor(photo[:300, :290]))) > 0.85 * len(reference)


@pytest.mark.parametrize("max_batch", [1, 2])
def test_buffers_are_allocated_once_and_all_freed(gpu, photo, max_batch):
    extractor = StreamExtractor(max_batch=max_batch, **SIZES)
    allocations, copied = gpu.cuda.allocations, gpu.cuda.copied_back
    left, right = extractor.extract_together([photo[:64, :96], photo[100:164, 100:196]], None)
    assert gpu.cuda.copied_back - copied == 2 * (64 * 96 + 8 * 12 * 64) * 4
    np.testing.assert_allclose(
        right.keypoints[:5], extractor(photo[100:164, 100:196]).keypoints[:5], atol=0.01
    )
    assert not np.array_equal(left.keypoints[:5], right.keypoints[:5])
    with pytest.raises(InputError, match="512x512.*64x64 to 320x320"):
        extractor(photo)
    assert gpu.cuda.allocations == allocations and len(gpu.builds) == 1
    del extractor
    gc.collect()
    assert not (gpu.cuda.device or gpu.cuda.pinned or gpu.cuda.streams)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"parser_errors": ["node 3: no Resize"]}, "node 3: no Resize"),
        ({"build_fails": True}, "could not build"),
        ({"output_gain": 0}, "differs from the reference"),
        ({"output_gain": np.nan}, "differs from the reference"),
        ({"fast": False}, "no fast fp16"),
    ],
)
def test_a_failed_build_says_why_and_leaves_no_file(cli, install, tmp_path, fault, cause):
    gpu = install("10.3.0")
    vars(gpu).update(fault)
    assert cause in cli("build-engine", *FLAGS, "--out", tmp_path / "out" / "a.engine", status=1)
    assert not list((tmp_path / "out").iterdir()) and not gpu.cuda.device


def test_a_cuda_failure_is_named_and_frees_the_rest(gpu):
    gpu.cuda.fail_at = 4
    with pytest.raises(InputError, match="cudaMalloc failed with cudaErrorMemoryAllocation"):
        Extractor(engine="tensorrt", **SIZES)
    assert not (gpu.cuda.device or gpu.cuda.pinned or gpu.cuda.streams)


def test_the_cache_rebuilds_exactly_when_it_must(gpu, install, tmp_path):
    def builds(**settings):
        before = len(gpu.builds)
        Extractor(engine="tensorrt", **(SIZES | settings))
        return len(gpu.builds) - before

    assert (builds(), builds()) == (1, 0)
    (path,), (timings,) = cache_folder().glob("*.engine"), cache_folder().glob("*.timings")
    path.write_bytes(path.read_bytes()[:-1])
    assert (builds(), builds(), gpu.timings_given) == (1, 0, [b"", b"timings"])
    timings.write_text("damaged")
    weights = load_weights()
    replace(
        weights,
        tensors=weights.tensors | {"stem.conv.bias": weights.tensors["stem.conv.bias"] + 0.01},
    ).save(tmp_path / "w")
    assert (
        builds(precision="fp32")
        == builds(max_size="336x336")
        == builds(weights=tmp_path / "w")
        == 1
    )
    gpu.cuda.name = b"Another GPU"
    assert builds() == 1
    gpu = install("11.2.0")
    assert builds() == 1


def test_an_engine_file_is_used_until_it_is_stale(cli, gpu, tmp_path, caplog):
    path = tmp_path / "robot.engine"
    cli("build-engine", "--precision", "int8", *FLAGS, "--out", path)
    assert "int8" in repr(Extractor(engine_file=path)) and len(gpu.builds) == 1
    gpu.cuda.name, built = b"Another GPU", path.read_bytes()
    assert "int8 on Another GPU" in repr(Extractor(engine_file=path))
    assert "stale" in caplog.text and len(gpu.builds) == 2 and path.read_bytes() == built


def test_without_tensorrt(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    for has_gpu, ending in ((False, "openvino int8"), (True, "(TensorRT cannot be imported")):
        monkeypatch.setattr(selection, "has_nvidia_driver", lambda found=has_gpu: found)
        assert ending in repr(Extractor()) and ("TensorRT" in repr(Extractor())) == has_gpu
    with pytest.raises(InputError, match=r"cannot be imported.*\[tensorrt\] extra"):
        Extractor(engine="tensorrt")
    assert "cannot be imported" in cli("build-engine", status=1)


def test_bench_takes_the_engine(cli, gpu):
    arguments = ["--engine", "tensorrt", "--size", "160x128", "--frames", 2, "--peers", ""]
    assert "tensorrt fp16" in cli("bench", *arguments, *FLAGS)


def test_cuda_that_does_not_start_is_named_and_auto_takes_the_cpu(gpu):
    gpu.cuda_is_too_old = True
    with pytest.raises(InputError, match=r"driver offers CUDA 12\.4.*tensorrt-cu12"):
        Extractor(engine="tensorrt", **SIZES)
    assert "openvino int8 (TensorRT cannot start CUDA" in repr(Extractor(**SIZES))


def test_auto_does_not_repeat_a_failed_build(gpu):
    gpu.build_fails = True
    assert all("openvino" in repr(Extractor(**SIZES)) for _ in range(2)) and len(gpu.builds) == 1
    gpu.build_fails = False
    assert all("tensorrt" in repr(Extractor(engine=e, **SIZES)) for e in ("tensorrt", "auto"))


def test_any_roll_fits_an_engine_for_wide_images(gpu, photo):
    extractor = Extractor(any_roll=True, min_size="160x64", best_size="320x96", max_size="320x96")
    assert len(extractor(photo[:96, :320])) > 50 and "tensorrt" in repr(extractor)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_a_build_stops_the_program(cli, gpu, tmp_path, number):
    gpu.while_building = partial(signal.raise_signal, number)
    assert "interrupted" in cli("track", "demo", "--out", tmp_path, *FLAGS, status=130)
    assert not gpu.builds and not list(cache_folder().glob("*"))
