"""Starts the worker, and turns its crash or hang into an error."""

import signal
import subprocess
import sys
import threading
from importlib.util import find_spec
from multiprocessing import Pipe
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from superpoint_core.backends.protocol import BackendError
from superpoint_core.errors import InputError

PATIENCE_SECONDS = 45.0
_SHOWN_BYTES = 300
# Keeps the worker's own folder, whose modules have common names, off its import path.
_RUN = "import runpy, sys; del sys.path[0]; runpy.run_path(sys.argv[1], run_name='__main__')"


def require_orbslam() -> None:
    if not find_spec("pyorbslam3"):
        raise InputError(
            "the back-end orbslam3 needs pyorbslam3 (GPL-3.0; Linux x86-64): "
            "`pip install pyorbslam3`, or the [orbslam] extra"
        )


class WorkerProcess:
    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        self._in_call = threading.RLock()
        self._output = TemporaryFile()  # noqa: SIM115
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _RUN, Path(__file__).with_name("worker.py")],
                stdin=theirs.fileno(),
                stdout=self._output,
                stderr=self._output,
                start_new_session=True,  # Ctrl-C is for us, and we end it
            )

    def call(self, name: str, *arguments: Any) -> Any:
        # A stopped worker does not read either, and an image is larger than the socket's buffer.
        watchdog = _Watchdog(self._process)
        with self._in_call:
            if self._connection.closed:
                raise BackendError("ORB-SLAM3 was closed")
            try:
                with watchdog:
                    self._connection.send((name, arguments))
                    while (answer := self._connection.recv()) is None:
                        watchdog.restart()
                    return answer
            except (EOFError, OSError):
                raise BackendError(self._how_it_ended(watchdog.fired)) from None
            except BaseException:  # its answer would be taken for the next call's
                self.close()
                raise

    def close(self) -> None:
        """Any thread may. A call that waits in another then fails at once."""
        self._process.kill()
        with self._in_call:
            self._process.wait()
            self._connection.close()
            self._output.close()

    def _how_it_ended(self, hung: bool) -> str:
        status = self._process.wait()
        what = f"ended with status {status}"
        if hung:
            what = f"hung: it gave no answer for {PATIENCE_SECONDS:g} s"
        elif status < 0:
            what = f"crashed: {signal.strsignal(-status)}"
        self._output.seek(max(self._output.seek(0, 2) - _SHOWN_BYTES, 0))
        last = self._output.read().decode(errors="replace").strip().rpartition("\n")[2]
        return f"ORB-SLAM3 {what}" + f". It last said: {last}" * bool(last)


class _Watchdog:
    """Kills the process unless it is left or restarted in time."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self._process, self.fired = process, False

    def __enter__(self) -> None:
        self._timer = threading.Timer(PATIENCE_SECONDS, self._fire)
        self._timer.daemon = True
        self._timer.start()

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()

    def restart(self) -> None:
        self.__exit__()
        self.__enter__()

    def _fire(self) -> None:
        self.fired = True
        self._process.kill()
