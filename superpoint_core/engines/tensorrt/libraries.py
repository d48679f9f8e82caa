"""Finding TensorRT, the CUDA runtime and a GPU, and checking every CUDA status."""

import importlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from superpoint_core.errors import InputError

_OLDEST = (10, 3)


class GpuError(InputError):
    """TensorRT or CUDA refused something."""


@dataclass(frozen=True)
class Libraries:
    trt: Any
    cudart: Any

    @property
    def version(self) -> tuple[int, int]:
        major, minor = self.trt.__version__.split(".")[:2]
        return int(major), int(minor)

    @cached_property
    def gpu(self) -> str:
        properties = self.cuda("cudaGetDeviceProperties", self.cuda("cudaGetDevice"))
        name = properties.name.partition(b"\0")[0].decode(errors="replace")
        return f"{name} (sm_{properties.major}{properties.minor})"

    @cached_property
    def logger(self) -> Any:
        # TensorRT keeps the first logger for the life of the process.
        if self.trt not in _LOGGERS:
            _LOGGERS[self.trt] = self.trt.Logger(self.trt.Logger.Severity.WARNING)
        return _LOGGERS[self.trt]

    def cuda(self, function: str, *arguments: Any) -> Any:
        """Call a CUDA runtime function, raise on its status, and return its result if any."""
        status, *results = getattr(self.cudart, function)(*arguments)
        if status != self.cudart.cudaError_t.cudaSuccess:
            raise GpuError(f"{function} failed with {getattr(status, 'name', status)}")
        return results[0] if results else None


_LOGGERS: dict[Any, Any] = {}


def load_libraries() -> Libraries:
    try:
        trt = importlib.import_module("tensorrt")
    except (ImportError, OSError) as error:
        raise GpuError(
            f"TensorRT cannot be imported ({error}). Install the [tensorrt] extra; on a Jetson, "
            "make the venv with --system-site-packages so that it sees JetPack's TensorRT"
        ) from error
    libraries = Libraries(trt, _import_cuda_runtime())
    if libraries.version < _OLDEST:
        raise GpuError(
            f"TensorRT {trt.__version__} is too old. Install 10.3 (JetPack 6.1) or later"
        )
    try:
        count = libraries.cuda("cudaGetDeviceCount")
    except (GpuError, RuntimeError) as error:  # the bindings raise when there is no driver
        raise GpuError(f"no GPU is usable ({error}). Check the driver with nvidia-smi") from error
    if not count:
        raise GpuError("no GPU is visible. Check CUDA_VISIBLE_DEVICES")
    return libraries


def _import_cuda_runtime() -> Any:
    for name in ("cuda.bindings.runtime", "cuda.cudart"):
        try:
            return importlib.import_module(name)
        except ImportError:
            continue
    raise GpuError(
        "cuda-python is not installed. Install the release of your CUDA version, "
        "such as `pip install 'cuda-python==12.6.*'` on JetPack 6"
    )
