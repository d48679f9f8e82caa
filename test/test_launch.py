"""Both launch files under launch_testing, which has no wheel: these skip without a real ROS."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest


@pytest.mark.skipif(not find_spec("launch_testing"), reason="launch_testing is not installed")
@pytest.mark.parametrize("name", ["frontend", "replay"])
def test_launch_file(name):
    script = Path(__file__).with_name("launch_tests") / f"{name}_launch.py"
    code = "import sys; from launch_testing.launch_test import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", code, script], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Ran 1 test" in done.stdout + done.stderr
