"""The runs of a comparison, each in a process of its own, so that a crash is only a row.

A run's `run.json` holds its command and the state of its input files. A run that is done, and
whose record still holds, is not run again.
"""

import fcntl
import hashlib
import json
import logging
import os
import signal
import subprocess
import sys
import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from superpoint_core import __version__
from superpoint_core.errors import InputError
from superpoint_core.evaluation.run_table import RunRow
from superpoint_core.files import write_atomically
from superpoint_core.interrupts import held_interrupts

RECORD_VERSION = 1
_RECORD, _LOG = "run.json", "log.txt"
_POLL_SECONDS = 0.05
log = logging.getLogger(__name__)


@dataclass
class Job:
    source: str
    varied: dict[str, str]
    words: list[str]  # the command's name, and its flags
    root: Path
    name: Path  # of its folder in `root`
    record: dict[str, Any] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.root / self.name

    def is_done(self, overwrite: bool) -> bool:
        """Refuses to replace the finished results of anything else."""
        wanted = {"release": __version__, "command": [*self.words, self.source]}
        wanted["inputs"] = self._state_of_inputs()
        earlier = _read_json(self.folder / _RECORD)
        self.record = {"version": RECORD_VERSION, **wanted, "status": "not run"}
        has_results = (self.folder / "summary.json").exists()
        if overwrite or not has_results or earlier.get("status", "done") != "done":
            return False
        if changed := [key for key, value in wanted.items() if earlier.get(key) != value]:
            raise InputError(
                f"{self.folder} holds results that differ in their {' and '.join(changed)}; "
                "delete that folder, or give --overwrite to run everything again"
            )
        self.record = earlier
        return True

    def start(self, shares_cores: bool) -> "subprocess.Popen[bytes]":
        self.folder.mkdir(parents=True, exist_ok=True)
        # A later flag wins, and the number of threads changes no result.
        words = [self.words[0], *["--threads=1"] * shares_cores, *self.words[1:]]
        words += [f"--out={self.folder}", "--overwrite", "--", self.source]
        with (self.folder / _LOG).open("ab") as file:
            try:  # the child keeps the lock, even if it outlives us
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another process is still writing to {self.folder}") from None
            file.truncate(0)
            self._save(status="interrupted")
            (self.folder / "summary.json").unlink(missing_ok=True)
            # In its own session it gets each Ctrl-C once, from us.
            return subprocess.Popen(
                [sys.executable, "-m", "superpoint_core", *words],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )

    def finish(self, code: int, cpu_seconds: float, was_interrupted: bool) -> None:
        if code == 0:
            self._save(status="done", cpu_seconds=cpu_seconds)
        elif not was_interrupted:
            self._save(status="failed", error=self._cause(code))

    def row(self) -> RunRow:
        status = self.record["status"]
        return RunRow(
            source=self.source,
            varied=self.varied,
            folder=self.name,
            status=status,
            error=self.record.get("error", ""),
            cpu_seconds=self.record.get("cpu_seconds"),
            summary=_read_json(self.folder / "summary.json") if status == "done" else {},
            has_report=status == "done" and (self.folder / "report.html").exists(),
        )

    def _save(self, **changes: Any) -> None:
        self.record |= changes
        write_atomically(self.folder / _RECORD, json.dumps(self.record, indent=1) + "\n")

    def _cause(self, code: int) -> str:
        if code < 0:
            return f"it was ended by a signal: {signal.strsignal(-code)}"
        said = "\n" + (self.folder / _LOG).read_text(errors="replace").strip()
        cause = said.rpartition("\nerror: ")[2] if "\nerror: " in said else said.split("\n")[-1]
        return " ".join(cause.split()) or f"it ended with the status {code}"

    def _state_of_inputs(self) -> str:
        """A digest of the sizes and times of the source's files, and of those that flags name."""
        names = [self.source, *(word.partition("=")[2] for word in self.words)]
        digest, root = hashlib.sha256(), self.root.resolve()
        for name in filter(None, map(os.path.expanduser, names)):
            found = [os.path.join(at, file) for at, _, files in os.walk(name) for file in files]
            for path in sorted(found) or [name]:
                if os.path.isfile(path) and not Path(path).resolve().is_relative_to(root):
                    status = os.stat(path)
                    digest.update(ascii((path, status.st_size, status.st_mtime_ns)).encode())
        return digest.hexdigest()[:16]


class JobPool:
    def __init__(self, jobs: list[Job], workers: int, overwrite: bool) -> None:
        self._waiting = deque(job for job in jobs if not job.is_done(overwrite))
        self._workers, self._count = min(workers, len(self._waiting)), len(jobs)
        self._running: dict[subprocess.Popen[bytes], Job] = {}
        self._ended, self._is_interrupted = len(jobs) - len(self._waiting), False

    def run(self) -> None:
        log.info("%d runs, of which %d are done already", self._count, self._ended)
        try:
            while self._waiting or self._running:
                with held_interrupts():
                    self._collect()
                    while self._waiting and len(self._running) < self._workers:
                        self._running[self._waiting[0].start(self._workers > 1)] = self._waiting[0]
                        self._waiting.popleft()
                time.sleep(_POLL_SECONDS)
        finally:
            self._is_interrupted = True
            while self._running:
                for process in self._running:
                    os.kill(process.pid, signal.SIGTERM)  # not yet reaped, so still ours
                self._wait_for_interrupt()

    def _wait_for_interrupt(self) -> None:
        """Or until all have ended."""
        with held_interrupts() as caught:
            while self._running and not caught:
                time.sleep(_POLL_SECONDS)
                self._collect()
            caught.clear()

    def _collect(self) -> None:
        for process, job in list(self._running.items()):
            pid, status, usage = os.wait4(process.pid, os.WNOHANG)
            if pid:
                process.returncode = os.waitstatus_to_exitcode(status)
                del self._running[process]
                job.finish(
                    process.returncode, usage.ru_utime + usage.ru_stime, self._is_interrupted
                )
                self._ended += 1
                log.info(
                    "%d of %d %s: %s", self._ended, self._count, job.record["status"], job.name
                )


def _read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return data if isinstance(data, dict) else {}
