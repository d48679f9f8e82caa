"""Finds a compiled library. Installing builds them; a bare checkout builds them on first use."""

import logging
import os
import subprocess
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.files import cache_folder
from superpoint_core.native import build

log = logging.getLogger(__name__)


def library_path(name: str) -> Path:
    file_name = build.file_name(name)
    installed, cached = build.FOLDER / file_name, cache_folder() / file_name
    for path in (installed, cached):
        if path.is_file():
            return path
    path = installed if os.access(build.FOLDER, os.W_OK) else cached
    log.info("compiling %s, once", path)
    try:
        build.build(name, path)
    except (OSError, subprocess.CalledProcessError) as error:
        cause = error.strerror if isinstance(error, OSError) else "see its message above"
        raise InputError(
            f"{file_name} is not built, and the C++ compiler failed ({cause}): install g++"
        ) from error
    return path
