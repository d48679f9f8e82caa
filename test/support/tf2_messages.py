"""Where ROS comes from wheels, takes `tf2_msgs` from where the editable install built it."""

import ctypes
import os
import platform
import sys
from importlib.util import find_spec

from support import ROOT

BUILT = ROOT / "build" / "tf2_msgs"


def use_built_tf2_msgs():
    """In this process and in those that it starts."""
    packages = next(BUILT.glob("lib/python*/*-packages"), None)
    if packages is None or (find_spec("tf2_msgs") and str(packages) not in sys.path):
        return
    if platform.machine() != "x86_64":  # an emulated CPU finds the host's build
        return
    sys.path.append(str(packages))
    for name, folder in (("PYTHONPATH", packages), ("LD_LIBRARY_PATH", BUILT / "lib")):
        os.environ[name] = os.pathsep.join(filter(None, [os.environ.get(name), str(folder)]))
    for library in BUILT.glob("lib/*.so"):  # this process has read its library path already
        ctypes.CDLL(str(library))
