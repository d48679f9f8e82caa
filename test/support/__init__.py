import os
import platform
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("SUPERPOINT_DATA", ROOT.parent / "shared" / "data"))
HAS_ROS_WHEELS = sys.platform == "linux" and platform.machine() == "x86_64"
SUPERPOINT = [sys.executable, "-m", "superpoint_core"]
