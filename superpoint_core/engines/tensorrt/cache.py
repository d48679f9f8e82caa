"""Engine files, and the cache that builds one when it is missing, stale or damaged."""

import hashlib
import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from superpoint_core.engines.onnx_graph import GRAPH_VERSION, Precision
from superpoint_core.engines.tensorrt.building import build_plan
from superpoint_core.engines.tensorrt.libraries import GpuError, Libraries
from superpoint_core.engines.tensorrt.profile import Profile, ProfileSettings
from superpoint_core.engines.tensorrt.runtime import TensorRtEngine
from superpoint_core.errors import InputError
from superpoint_core.files import cache_folder, read_bytes, write_atomically
from superpoint_core.models.weights import Weights

FORMAT_VERSION = 1
_MAX_ENGINE_BYTES = 2**30
log = logging.getLogger(__name__)


def engine_key(
    libraries: Libraries, weights: Weights, precision: Precision, profile: Profile
) -> dict[str, Any]:
    return {
        "weights": weights.id,
        "precision": precision,
        "calibration": weights.activation_ranges if precision == "int8" else {},
        "shapes": [list(dims) for dims in (profile.smallest, profile.best, profile.largest)],
        "graph": GRAPH_VERSION,
        "tensorrt": libraries.trt.__version__,
        "gpu": libraries.gpu,
    }


def build_engine_file(
    libraries: Libraries,
    weights: Weights,
    precision: Precision,
    profile: Profile,
    path: Path | None = None,
) -> Path:
    """Build, check and store an engine, in the cache unless `path` is given."""
    key = engine_key(libraries, weights, precision, profile)
    path = path or _cache_path(key)
    timings = cache_folder() / f"{_digest([key['tensorrt'], key['gpu']])}.timings"
    plan = build_plan(libraries, weights, precision, profile, timings)
    record = {"version": FORMAT_VERSION, "key": key, "sha256": hashlib.sha256(plan).hexdigest()}
    # The plan stays a plain one that trtexec reads. Its checksum ties the record to it.
    write_atomically(path, plan)
    write_atomically(_record_path(path), json.dumps(record, indent=1))
    return path


def open_cached_engine(
    libraries: Libraries,
    weights: Weights,
    precision: Precision | None,
    sizes: ProfileSettings,
    engine_file: str = "",
    insist: bool = True,
) -> TensorRtEngine:
    """With no `precision`, a given file keeps its own and the cache uses fp16.

    A build takes minutes, so one that has failed is tried again only if the caller insists.
    """
    profile = Profile.of(sizes, weights.architecture.size_multiple)
    key = engine_key(libraries, weights, precision or "fp16", profile)
    if engine_file:
        path = Path(engine_file).expanduser()
        if not path.is_file():
            raise InputError(f"engine_file {path} does not exist; build it with build-engine")
        try:
            stored = _read_record(path)["key"]
            precision = precision or stored["precision"]
            profile = Profile(*(tuple(dims) for dims in stored["shapes"]))
            assert precision is not None
            key = engine_key(libraries, weights, precision, profile)
            return _open_file(libraries, path, key)
        except InputError as error:
            log.warning("%s; leaving that file as it is and using the cache", error)
    path = _cache_path(key)
    if path.exists():
        try:
            return _open_file(libraries, path, key)
        except InputError as error:
            log.warning("%s; rebuilding it", error)
    libraries.create("Builder")  # CUDA that does not start is no failed build, to be remembered
    failure = path.with_suffix(".failed")
    if failure.exists() and not insist:
        raise GpuError("a TensorRT build failed here before; engine:=tensorrt tries again")
    try:
        build_engine_file(libraries, weights, key["precision"], profile)
    except GpuError as error:
        with suppress(OSError):
            write_atomically(failure, f"{error}\n")
        raise
    except OSError as error:
        raise GpuError(f"cannot write {path}: {error.strerror}. Set XDG_CACHE_HOME") from error
    return _open_file(libraries, path, key)


def _open_file(libraries: Libraries, path: Path, key: dict[str, Any]) -> TensorRtEngine:
    record, plan = _read_record(path), read_bytes(path, _MAX_ENGINE_BYTES)
    if stale := [name for name in key if record["key"].get(name) != key[name]]:
        raise InputError(f"{path} is stale: it was built for other {', '.join(stale)}")
    if hashlib.sha256(plan).hexdigest() != record["sha256"]:
        raise InputError(f"{path} is damaged: its checksum is wrong")
    return TensorRtEngine(libraries, plan, f"tensorrt {key['precision']} on {libraries.gpu}")


def _read_record(path: Path) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(read_bytes(_record_path(path), 2**20))
        readable = record["version"] <= FORMAT_VERSION and record["sha256"]
        if readable and record["key"]["precision"] and len(record["key"]["shapes"]) == 3:
            return record
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{_record_path(path)}, which describes the engine, is missing or damaged")


def _record_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _cache_path(key: dict[str, Any]) -> Path:
    return cache_folder() / f"{key['weights']}-{key['precision']}-{_digest(key)}.engine"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
