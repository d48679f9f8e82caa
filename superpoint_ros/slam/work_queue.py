"""What the back-end's thread has yet to do, and how long it has been at its present job."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Literal

Job = Callable[[], None]
Kind = Literal["command", "detected", "followed"]  # a frame is `detected` if the network ran on it


class WorkQueue:
    """Beyond `most_frames` an old frame is dropped. A command never is, and keeps its place.

    Followed frames go first, since only a detected one can become a keyframe or be recognised.
    """

    def __init__(self, most_frames: int) -> None:
        self._most_frames = most_frames
        self._jobs = deque[tuple[Kind, Job]]()
        self._changed = threading.Condition()
        self._busy_since: float | None = None
        self._added = 0
        self.frames = self.dropped = 0
        self.is_closed = False

    def add(self, job: Job, kind: Kind) -> None:
        with self._changed:
            if kind != "command" and self.frames == self._most_frames:
                frames = [each for each in self._jobs if each[0] != "command"]
                self._jobs.remove(min(frames, key=lambda each: each[0] == "detected"))
                self.dropped += 1
            else:
                self.frames += kind != "command"
            self._jobs.append((kind, job))
            self._added += 1
            self._changed.notify()

    def take(self, seconds: float) -> Job | None:
        with self._changed:
            # The second frame tells the camera's rate, which a back-end wants at its start.
            self._changed.wait_for(
                lambda: self.is_closed or (self._jobs and self._added > 1), seconds
            )
            if self.is_closed or not self._jobs:
                return None
            kind, job = self._jobs.popleft()
            self.frames -= kind != "command"
            return job

    @contextmanager
    def busy(self) -> Iterator[None]:
        self._busy_since = monotonic()
        try:
            yield
        finally:
            self._busy_since = None

    def busy_seconds(self) -> float:
        since = self._busy_since
        return 0.0 if since is None else monotonic() - since

    def close(self) -> None:
        with self._changed:
            self.is_closed = True
            self._changed.notify()
