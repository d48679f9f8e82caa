"""Where a pose graph is solved: at once in a replay, and in another process on a robot.

A thread would not do, because GTSAM holds the GIL while it optimises.
"""

import os
import pickle
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec

from superpoint_core.errors import InputError
from superpoint_core.slam.pose_graph_optimiser import Problem, Solution, solve

_PATIENCE_SECONDS = 120.0
_NICENESS = 5


def require_gtsam() -> None:
    if not find_spec("gtsam"):
        raise InputError("the back-end graph needs GTSAM: `pip install gtsam`")


class InlineSolver:
    def submit(self, problem: Problem) -> Future[Solution]:
        future = Future[Solution]()
        try:
            future.set_result(solve(problem))
        except RuntimeError as error:
            future.set_exception(error)
        return future

    def close(self) -> None:
        """It holds nothing."""


class ProcessSolver:
    """A process that has died or hung fails that one solve, and another takes its place."""

    def __init__(self) -> None:
        self._process, self._is_closed = _started(), False
        self._sender, self._watcher = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def submit(self, problem: Problem) -> Future[Solution]:
        return self._watcher.submit(self._solve_in_time, problem)

    def close(self) -> None:
        self._is_closed = True
        self._process.kill()
        self._watcher.shutdown()
        self._sender.shutdown()
        self._end_process()

    def _solve_in_time(self, problem: Problem) -> Solution:
        try:
            return self._sender.submit(self._exchange, problem).result(_PATIENCE_SECONDS)
        except Exception as error:
            self._end_process()
            if not self._is_closed:
                self._process = _started()
            raise RuntimeError("the process that solves it has died or hung") from error

    def _exchange(self, problem: Problem) -> Solution:
        process = self._process
        assert process.stdin and process.stdout
        pickle.dump(problem, process.stdin)
        process.stdin.flush()
        solution: Solution = pickle.load(process.stdout)
        return solution

    def _end_process(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # which closes its pipes, and waits for it
            pass


def _started() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl-C is for the node; this ends with its input
    )


def _serve() -> None:
    os.nice(_NICENESS)
    import_module("gtsam")  # now, rather than while the first loop waits
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # GTSAM may print
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), answers:
        while True:
            pickle.dump(solve(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


if __name__ == "__main__":
    _serve()
