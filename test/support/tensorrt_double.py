"""Stands in for `tensorrt` and the CUDA runtime, computing with ONNX Runtime.

It has only names and signatures of NVIDIA's Python bindings, for 10.3 or for 11, and it enforces
their rules: copies run when the stream is synchronised, and only inside live allocations.
"""

import ctypes
import json
from contextlib import suppress
from enum import Enum, IntEnum
from types import SimpleNamespace

import numpy as np
import onnx
import onnxruntime


class Cuda:
    cudaError_t = IntEnum("cudaError_t", {"cudaSuccess": 0, "cudaErrorMemoryAllocation": 2})
    cudaMemcpyKind = Enum("cudaMemcpyKind", "cudaMemcpyHostToDevice cudaMemcpyDeviceToHost")

    def __init__(self):
        self.name, self.fail_at = b"Test GPU", None
        self.pinned, self.device, self.streams = {}, {}, {}
        self.allocations = self.copied_back = 0
        self._ok = self.cudaError_t.cudaSuccess

    def cudaGetDeviceCount(self):
        return self._ok, 1

    def cudaDriverGetVersion(self):
        return self._ok, 12040

    def cudaGetDevice(self):
        return self._ok, 0

    def cudaGetDeviceProperties(self, device):
        return self._ok, SimpleNamespace(name=self.name, major=8, minor=7)

    def cudaStreamCreate(self):
        stream = max(self.streams, default=0) + 1
        self.streams[stream] = []
        return self._ok, stream

    def cudaStreamDestroy(self, stream):
        del self.streams[stream]
        return (self._ok,)

    def cudaStreamSynchronize(self, stream):
        while self.streams[stream]:
            self.streams[stream].pop(0)()
        return (self._ok,)

    def _allocate(self, pool, size):
        self.allocations += 1
        if self.allocations == self.fail_at:
            return self.cudaError_t.cudaErrorMemoryAllocation, None
        memory = np.zeros(size, np.uint8)
        pool[memory.ctypes.data] = memory
        return self._ok, memory.ctypes.data

    def cudaMalloc(self, size):
        return self._allocate(self.device, size)

    def cudaMallocHost(self, size):
        return self._allocate(self.pinned, size)

    def cudaFree(self, devPtr):
        del self.device[devPtr]
        return (self._ok,)

    def cudaFreeHost(self, ptr):
        del self.pinned[ptr]
        return (self._ok,)

    def cudaMemcpyAsync(self, dst, src, count, kind, stream):
        back = kind is self.cudaMemcpyKind.cudaMemcpyDeviceToHost
        host, device = (dst, src) if back else (src, dst)
        assert count <= min(len(self.pinned[host]), len(self.device[device]))
        self.copied_back += count * back
        self.streams[stream].append(lambda: ctypes.memmove(dst, src, count))
        return (self._ok,)


def make_tensorrt(version, cuda, control):
    """`control` sets faults, and records each build."""
    old = version.startswith("10.")
    flags = ["TF32", *(["FP16", "INT8", "OBEY_PRECISION_CONSTRAINTS"] if old else [])]
    BuilderFlag = Enum("BuilderFlag", flags)
    Creation = IntEnum("NetworkDefinitionCreationFlag", {"STRONGLY_TYPED": 1 if old else 0})
    DataType = Enum("DataType", "FLOAT HALF")
    LayerType = Enum("LayerType", "CONVOLUTION SOFTMAX REDUCE UNARY ELEMENTWISE POOLING RESIZE")
    kinds = {"Softmax": "SOFTMAX", "ReduceMean": "REDUCE", "Exp": "UNARY", "Div": "ELEMENTWISE"}
    kinds |= {"AveragePool": "POOLING", "Resize": "RESIZE"}

    class Logger:
        Severity = Enum("Severity", "WARNING")

        def __init__(self, min_severity):
            assert isinstance(min_severity, self.Severity)

    class IProgressMonitor:
        def __init__(self):
            self._initialised = True

    class Layer:
        __slots__ = ("type", "name", *(["precision"] if old else []))

        def get_output(self, index):
            return SimpleNamespace(dtype=DataType.FLOAT)

        if old:

            def set_output_type(self, index, dtype):
                control.pinned_layers.add(self.type.name)

    class Network:
        __slots__ = ("_strong", "_model", "num_layers")

        def get_layer(self, index):
            layer = Layer()
            layer.type = LayerType[kinds.get(self._model.graph.node[index].op_type, "CONVOLUTION")]
            layer.name = self._model.graph.node[index].name
            return layer

    class OnnxParser:
        def __init__(self, network, logger):
            self._network, self.num_errors = network, len(control.parser_errors)

        def parse(self, model, path=None):
            self._network._model = onnx.load_from_string(model)
            self._network.num_layers = len(self._network._model.graph.node)
            return not self.num_errors

        def get_error(self, index):
            return control.parser_errors[index]

    class Profile:
        __slots__ = ("_shapes",)

        def set_shape(self, input, min, opt, max):
            assert input == "image" and all(
                a <= b <= c for a, b, c in zip(min, opt, max, strict=True)
            )
            self._shapes = [min, opt, max]

    class Config:
        __slots__ = ("_flags", "_shapes", "progress_monitor")

        def set_flag(self, flag):
            self._flags.add(flag)

        def clear_flag(self, flag):
            self._flags.discard(flag)

        def add_optimization_profile(self, profile):
            self._shapes = profile._shapes
            return 0

        def create_timing_cache(self, serialized_timing_cache):
            control.timings_given.append(bytes(serialized_timing_cache))
            readable = serialized_timing_cache in (b"", b"timings")
            return SimpleNamespace(serialize=lambda: memoryview(b"timings")) if readable else None

        def set_timing_cache(self, cache, ignore_mismatch):
            return True

    class Builder:
        def __init__(self, logger):
            if control.cuda_is_too_old:
                raise TypeError("pybind11::init(): factory function returned nullptr")
            if old:
                self.platform_has_fast_fp16 = self.platform_has_fast_int8 = control.fast

        def create_network(self, flags=0):
            assert flags in (0, 1 << Creation.STRONGLY_TYPED)
            network = Network()
            network._strong = bool(flags)
            return network

        def create_builder_config(self):
            config = Config()
            config._flags = {BuilderFlag.TF32}
            return config

        def create_optimization_profile(self):
            return Profile()

        def build_serialized_network(self, network, config):
            names = {flag.name for flag in config._flags}
            assert not (network._strong and names & {"FP16", "INT8"})
            monitor = config.progress_monitor
            monitor.phase_start("Building engine", None, 2)
            with suppress(BaseException):  # as the bindings do around a callback
                control.while_building()
            assert monitor._initialised
            if monitor.step_complete("Building engine", 0) is not True:
                return None
            monitor.phase_finish("Building engine")
            precision = {p.key: p.value for p in network._model.metadata_props}["precision"]
            control.builds.append((precision, network._strong, names))
            if control.build_fails:
                return None
            header = json.dumps([version, config._shapes]).encode()
            return memoryview(header + b"\n" + network._model.SerializeToString())

    class Context:
        def __init__(self, engine):
            self._engine, self._addresses = engine, {}

        def set_input_shape(self, name, shape):
            low, _, high = self._engine._shapes
            self._shape = tuple(shape)
            return all(a <= b <= c for a, b, c in zip(low, shape, high, strict=True))

        def get_tensor_shape(self, name):
            batch, _, height, width = self._shape
            if name == "descriptors":
                return (
                    batch,
                    height // 8,
                    width // 8,
                    self._engine._session.get_outputs()[1].shape[3],
                )
            return {"image": self._shape, "heatmap": (batch, height, width)}[name]

        def set_tensor_address(self, name, memory):
            self._addresses[name] = memory
            return memory in cuda.device

        def execute_async_v3(self, stream_handle):
            cuda.streams[stream_handle].append(self._run)
            return True

        def _view(self, name):
            shape = self.get_tensor_shape(name)
            return (
                cuda.device[self._addresses[name]].view(np.float32)[: np.prod(shape)].reshape(shape)
            )

        def _run(self):
            outputs = self._engine._session.run(None, {"image": self._view("image")})
            for name, output in zip(self._engine._names[1:], outputs, strict=True):
                self._view(name)[:] = output * control.output_gain

    class Engine:
        def __init__(self, shapes, model):
            self._shapes, self._session = shapes, onnxruntime_session(model)
            self._names = ["image", *(output.name for output in self._session.get_outputs())]
            self.num_io_tensors = len(self._names)

        def get_tensor_name(self, index):
            return self._names[index]

        def get_tensor_dtype(self, name):
            return DataType.FLOAT

        def get_tensor_profile_shape(self, name, profile_index):
            return self._shapes

        def create_execution_context(self):
            return Context(self)

    class Runtime:
        def __init__(self, logger):
            assert isinstance(logger, Logger)

        def deserialize_cuda_engine(self, serialized_engine):
            header, _, model = bytes(serialized_engine).partition(b"\n")
            built_with, shapes = json.loads(header)
            return Engine(shapes, model) if built_with == version else None

    classes = (
        Builder,
        BuilderFlag,
        Creation,
        DataType,
        IProgressMonitor,
        LayerType,
        Logger,
        OnnxParser,
        Runtime,
    )
    return type("tensorrt", (), {"__version__": version, **{c.__name__: c for c in classes}})


def onnxruntime_session(model):
    """The graph as written: fused INT8 kernels saturate on CPUs without VNNI, as no GPU does."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


def install(set_module, version):
    """`set_module(name, module)` puts a module in `sys.modules`. Returns the controls."""
    control = SimpleNamespace(cuda=Cuda(), builds=[], timings_given=[], pinned_layers=set())
    control.parser_errors, control.build_fails, control.fast, control.output_gain = (
        [],
        False,
        True,
        1,
    )
    control.cuda_is_too_old, control.while_building = False, lambda: None
    set_module("tensorrt", make_tensorrt(version, control.cuda, control))
    old = version.startswith("10.")
    set_module("cuda.cudart", control.cuda if old else None)
    set_module("cuda.bindings.runtime", None if old else control.cuda)
    return control
