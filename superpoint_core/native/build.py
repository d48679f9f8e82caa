"""Compiles the native libraries, for pip and colcon alike: `python build.py FOLDER`.

Standard library only. They have a plain C interface, so they need no Python or OpenCV headers.
A library's name holds a digest of its sources and flags, so a stale one is never loaded.
"""

import hashlib
import os
import platform
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

FOLDER = Path(__file__).parent
_FLAGS = ["-std=c++17", "-O3", "-fPIC", "-shared", "-fvisibility=hidden", "-pthread", "-Wno-psabi"]
_MATHS = ["-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-fno-strict-aliasing"]
_AVX2 = [*_MATHS, "-mavx2", "-mfma", "-mpopcnt"]
_AVX512 = [*_AVX2, "-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"]
# Each library's folder of sources, and its own flags.
_LIBRARIES = {
    "kernels": ("kernels", _MATHS),  # SSE2 on x86-64, and NEON on aarch64
    "kernels_avx2": ("kernels", _AVX2),
    "kernels_avx512": ("kernels", _AVX512),
    "kernels_vnni": ("kernels", [*_AVX512, "-mavx512vnni"]),
    "odometry": ("odometry", _MATHS),
    "odometry_avx2": ("odometry", _AVX2),
    "odometry_avx512": ("odometry", _AVX512),
    "calls": ("calls", ["-undefined", "dynamic_lookup"] * (sys.platform == "darwin")),
    "orbslam": ("orbslam", ["-ldl"]),
}


def sources(name: str) -> list[Path]:
    return sorted({*(FOLDER / _LIBRARIES[name][0]).glob("*.?pp"), FOLDER / "calls" / "entry.hpp"})


def file_name(name: str, machine: str = "") -> str:
    digest = hashlib.sha256(str(_FLAGS + _LIBRARIES[name][1]).encode())
    for source in sources(name):
        digest.update(source.read_bytes())
    return f"lib{name}-{machine or platform.machine()}-{digest.hexdigest()[:12]}.so"


def build(name: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{os.getpid()}.{path.name}")
    units = [str(source) for source in sources(name) if source.suffix == ".cpp"]
    command = [*shlex.split(os.environ.get("CXX") or "c++"), *_FLAGS, *units]
    subprocess.run([*command, *_LIBRARIES[name][1], "-o", unfinished], check=True)
    unfinished.replace(path)


def build_all(folder: Path, machine: str = "") -> None:
    """For another `machine` than this one, $CXX names the cross compiler."""
    wanted = {folder / file_name(name, machine): name for name in _names_for(machine)}
    for stale in set(folder.glob(f"lib*-{machine or platform.machine()}-*.so")) - wanted.keys():
        stale.unlink()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        jobs = [pool.submit(build, n, path) for path, n in wanted.items() if not path.exists()]
    for job in jobs:
        job.result()


def _names_for(machine: str) -> list[str]:
    is_x86 = (machine or platform.machine()) == "x86_64"
    wider = [name for name in _LIBRARIES if "_" in name] * is_x86
    return ["kernels", *wider, "odometry", "calls", *["orbslam"] * (sys.platform == "linux")]


if __name__ == "__main__":
    build_all(Path(sys.argv[1]), *sys.argv[2:])
