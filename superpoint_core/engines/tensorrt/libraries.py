"""Finding TensorRT, the CUDA runtime and a GPU, and checking every CUDA status."""

import importlib
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from superpoint_core.errors import InputError

_OLDEST = (10, 3)


class GpuError(InputError):
    """TensorRT or CUDA refused something."""


class NoGpuError(GpuError):
    """TensorRT is not installed: worth a word only on a machine that has a GPU."""


def has_nvidia_driver() -> bool:
    return any(Path(name).exists() for name in ("/dev/nvidiactl", "/etc/nv_tegra_release"))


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

    def create(self, name: str) -> Any:
        """A `Builder` or a `Runtime`. Where CUDA does not start, the bindings raise `TypeError`."""
        try:
            return getattr(self.trt, name)(self.logger)
        except TypeError as error:
            raise GpuError(f"TensorRT cannot start CUDA. {self.version_advice()}") from error

    def version_advice(self) -> str:
        try:
            version = self.cuda("cudaDriverGetVersion")
        except (GpuError, RuntimeError):
            version = 0
        driver = f"CUDA {version // 1000}.{version % 1000 // 10}" if version else "no CUDA"
        built = [f"CUDA {n}" for n in (12, 13) if any(distributions(name=f"tensorrt_cu{n}"))]
        return (
            f"The driver offers {driver}, and TensorRT {self.trt.__version__} is built for "
            f"{' and '.join(built) or 'the CUDA that it came with'}. CUDA 13 needs driver 580 or "
            "later; for an older one, `pip install tensorrt-cu12 'cuda-python<13'`"
        )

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
        raise NoGpuError(
            f"TensorRT cannot be imported ({error}). Install the [tensorrt] extra, or "
            "[tensorrt-cu12] for a driver before 580; on a Jetson, make the venv with "
            "--system-site-packages so that it sees JetPack's TensorRT"
        ) from error
    libraries = Libraries(trt, _import_cuda_runtime())
    if libraries.version < _OLDEST:
        raise GpuError(
            f"TensorRT {trt.__version__} is too old. Install 10.3 (JetPack 6.1) or later"
        )
    try:
        count = libraries.cuda("cudaGetDeviceCount")
    except (GpuError, RuntimeError) as error:  # the bindings raise when there is no driver
        raise GpuError(f"no GPU is usable ({error}). {libraries.version_advice()}") from error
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
