"""Builds the native libraries, and the ROS messages where the ROS build wheels exist.

colcon ignores this file.
"""

import os
import shutil
import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent
NATIVE = Path("superpoint_core", "native")
TF_FOR_TESTS = ROOT / "test" / "tf2-msgs"


def ros_prefix() -> Path | None:
    spec = find_spec("ament_package")
    if spec is None or spec.origin is None:
        return None
    return Path(spec.origin).parents[4]


PREFIX = ros_prefix()
if not os.environ.get("CXX") and not shutil.which("c++"):
    sys.exit("error: building needs a C++ compiler, such as Debian's or Ubuntu's package g++")


@cache
def staged_install(prefix: Path) -> Path:
    staged = ROOT / "build" / "ament"
    _run_cmake(prefix, ROOT, staged, CMAKE_BUILD_TYPE="Release", BUILD_NATIVE="OFF")
    return staged


class BuildGenerated(build_py):
    def run(self) -> None:
        super().run()
        # An editable install runs the checkout, so what is generated has to be put there.
        target = ROOT if self.editable_mode else Path(self.build_lib)
        subprocess.run([sys.executable, ROOT / NATIVE / "build.py", target / NATIVE], check=True)
        if PREFIX is None:
            return
        (generated,) = staged_install(PREFIX).glob("lib/python*/*-packages/superpoint_ros")
        package = target / "superpoint_ros"
        for folder in ("msg", "srv"):
            shutil.copytree(generated / folder, package / folder, dirs_exist_ok=True)
        for library in generated.glob("*.so"):
            shutil.copy2(library, package)
        # The build tools are at hand only now. It is installed nowhere, so it shadows nothing.
        if self.editable_mode and TF_FOR_TESTS.is_dir():
            _run_cmake(PREFIX, TF_FOR_TESTS, ROOT / "build" / "tf2_msgs")


class InstallRosFiles(Distribution().get_command_class("install_data")):
    """Type support libraries, headers, launch files and the index that `ros2` searches."""

    def run(self) -> None:
        staged = staged_install(PREFIX)
        self.data_files = [
            (str(path.parent.relative_to(staged)), [str(path)])
            for folder in ("lib", "share", "include")
            for path in (staged / folder).rglob("*")
            if path.is_file() and not path.relative_to(staged).parts[1].startswith("python")
        ]
        super().run()


def _run_cmake(prefix: Path, source: Path, staged: Path, **chosen: str) -> None:
    shutil.rmtree(staged, ignore_errors=True)
    paths = dict.fromkeys(("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"), str(prefix))
    with TemporaryDirectory() as build:  # pip's isolated prefix differs each time, so no cache
        options = {
            "CMAKE_INSTALL_PREFIX": staged,
            "Python3_EXECUTABLE": sys.executable,
            "BUILD_TESTING": "OFF",
            **chosen,
        }
        for arguments in (
            ["-S", str(source), "-B", build, *(f"-D{k}={v}" for k, v in options.items())],
            ["--build", build, "--parallel", str(os.cpu_count() or 1), "--target", "install"],
        ):
            subprocess.run(["cmake", *arguments], check=True, env={**os.environ, **paths})


class DistributionWithMessages(Distribution):
    def has_ext_modules(self) -> bool:
        return True

    def has_data(self) -> bool:  # what an editable install asks
        return PREFIX is not None

    def has_data_files(self) -> bool:
        return PREFIX is not None


setup(
    cmdclass={"build_py": BuildGenerated, "install_data": InstallRosFiles},
    distclass=DistributionWithMessages,
    data_files=[],
)
