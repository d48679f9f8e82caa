import os
import platform
import random

os.environ.update(
    ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
    ROS_DOMAIN_ID=str(random.randint(50, 99)),
    ORT_DISABLE_TELEMETRY="1",
    HF_HUB_OFFLINE="1",
    HF_HUB_DISABLE_TELEMETRY="1",
    GLOO_SOCKET_IFNAME="lo",
    OMP_NUM_THREADS="1",  # torch's threads spin while they wait for a core that another test has
)

import numpy as np
import pytest
from hypothesis import settings
from support import DATA, HAS_ROS_WHEELS
from support.tf2_messages import use_built_tf2_msgs

from superpoint_core import Extractor
from superpoint_core.cli.main import main
from superpoint_core.geometry import pose_kernels
from superpoint_core.native import binding, calling
from superpoint_core.slam import kernels
from superpoint_core.sources import demo

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
use_built_tf2_msgs()


def pytest_addoption(parser):
    parser.addoption("--libraries", help="a folder with other builds: calls.so and odometry.so")


def pytest_configure(config):
    if folder := config.getoption("--libraries"):
        binding.library_path = lambda _: os.path.join(folder, "calls.so")
        for module in (kernels, pose_kernels):
            module.library_path = lambda _: os.path.join(folder, "odometry.so")


@pytest.fixture(autouse=True)
def private_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / ".log"))


@pytest.fixture(scope="session")
def extractor():
    return Extractor(engine="native" if platform.machine() == "x86_64" else "openvino")


@pytest.fixture(scope="session")
def photo():
    return demo.photograph("astronaut.png")


@pytest.fixture(scope="session")
def walk():
    """The demo's first frames."""
    return [demo.render(demo.pose_at(index))[0] for index in range(12)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("the public data sets are not here")
    return DATA


@pytest.fixture
def cli(capsys, caplog):
    """Run a command, check its exit status, and return all that it said."""

    def run(*arguments, status=0):
        code = main([str(argument) for argument in arguments])
        said = "".join(capsys.readouterr()) + caplog.text
        caplog.clear()
        assert code == status, said
        return said

    return run


@pytest.fixture
def rig(tmp_path):
    if not HAS_ROS_WHEELS:
        pytest.importorskip("rclpy")
    from support.ros_rig import Rig

    with Rig(tmp_path) as opened:
        yield opened


_CHOSEN_BUILD = os.environ.get("SUPERPOINT_KERNELS")


@pytest.fixture(
    scope="module",
    params=[_CHOSEN_BUILD] if _CHOSEN_BUILD else calling.usable_builds(),
    ids=os.path.basename,  # a test's id seeds its draws, so a temporary folder must stay out of it
)
def each_build(request):
    """Of the kernels, on three threads whatever the number of cores."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SUPERPOINT_KERNELS", request.param)
        calling.library.cache_clear()
        calling.call("allow_threads", 3)
        yield
        calling.call("allow_threads", 1)
    calling.library.cache_clear()
