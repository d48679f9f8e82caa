"""superpoint orbslam"""

import logging
import os
import signal
import subprocess
import sys
from argparse import REMAINDER, ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from superpoint_core.backends.orbslam.server import FeatureServer
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.errors import InputError
from superpoint_core.frontend.extractor import ExtractorSettings
from superpoint_core.native.libraries import library_path
from superpoint_core.programs import options as shared

EXAMPLES = """\
superpoint orbslam -- ./rgbd_tum ORBvoc.txt TUM1.yaml fr1_rpy associations.txt
superpoint orbslam --engine tensorrt -- ros2 launch my_orbslam3 stereo.launch.py"""
_EXPECTED_SECONDS = 30
_WHY_NOT = (
    "It must load ORB-SLAM3 as a shared library, under upstream's names, and inherit LD_PRELOAD, "
    "which sudo and Docker drop. A statically linked program and ORB-SLAM2 need a patch instead"
)
log = logging.getLogger(__name__)


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    text = "the program and its arguments, after --"
    parser.add_argument("program", nargs=REMAINDER, metavar="COMMAND", help=text)
    shared.add_settings(parser, BackendSettings, "ORB-SLAM3", only=["vocabulary"])
    title = "extractor; unless given, --max-keypoints is the program's nFeatures"
    shared.add_settings(parser, ExtractorSettings, title)


def run(options: Namespace) -> int:
    command = options.program[options.program[:1] == ["--"] :]
    if not command:
        raise InputError("name the program to run: superpoint orbslam -- COMMAND ...")
    if sys.platform != "linux":
        raise InputError("taking over ORB-SLAM3 needs Linux")
    settings = shared.settings_from(options, ExtractorSettings)
    server = FeatureServer(settings, getattr(options, "vocabulary", ""))
    log.info("superpoint: %r", server.extractor)
    with TemporaryDirectory(prefix="superpoint") as folder:
        hooks = Path(folder, "hooks.so")
        hooks.symlink_to(library_path("orbslam"))  # LD_PRELOAD cannot hold a path with spaces
        preloaded = {"LD_PRELOAD": f"{os.environ.get('LD_PRELOAD', '')} {hooks}".strip()}
        with server.listening(Path(folder)) as variables:
            status = _supervise(command, os.environ | preloaded | variables, server)
    if server.failure:
        raise InputError(f"could not take over {command[0]}: {server.failure}")
    if not server.has_started and status:
        how = (
            f"by a signal ({signal.strsignal(-status)})" if status < 0 else f"with status {status}"
        )
        raise InputError(
            f"could not take over: {command[0]} ended {how} before ORB-SLAM3 had loaded a "
            "vocabulary through us. See its own output, and check that it runs without this command"
        )
    if not server.has_started:
        raise InputError(
            f"could not take over: {command[0]} ended and never called us, so any result is from "
            f"its own features. {_WHY_NOT}"
        )
    log.info("superpoint: gave ORB-SLAM3 the features of %d images", server.images)
    if server.unreached:
        log.warning("superpoint: %s", server.unreached)
    if status < 0:
        log.warning("superpoint: %s ended by a signal: %s", command[0], signal.strsignal(-status))
    return 128 - status if status < 0 else status


def _supervise(command: list[str], environment: dict[str, str], server: FeatureServer) -> int:
    """Serves until the program has ended, so that after Ctrl-C it can still save its results."""
    with subprocess.Popen(command, env=environment) as program:

        def pass_on(number: int, _: object) -> None:
            if number != signal.SIGINT or not _is_in_the_foreground():  # else it got one too
                program.send_signal(number)

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, pass_on)
        try:
            return program.wait(_EXPECTED_SECONDS)
        except subprocess.TimeoutExpired:
            if not server.has_started:
                log.warning("superpoint: ORB-SLAM3 has not called us yet. %s", _WHY_NOT)
            return program.wait()


def _is_in_the_foreground() -> bool:
    try:
        with open("/dev/tty") as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
