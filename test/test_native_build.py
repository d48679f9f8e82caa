"""The kernels compile for ARM, whose headers bring in other names than x86's do."""

import shutil
import subprocess

import pytest

from superpoint_core.native.build import sources

CROSS_COMPILER = shutil.which("aarch64-linux-gnu-g++")


@pytest.mark.skipif(not CROSS_COMPILER, reason="needs Debian's g++-aarch64-linux-gnu")
@pytest.mark.parametrize("library", ["kernels", "odometry", "calls"])
def test_the_kernels_compile_for_arm(library):
    units = [source for source in sources(library) if source.suffix == ".cpp"]
    command = [CROSS_COMPILER, "-std=c++17", "-fsyntax-only", *units]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
