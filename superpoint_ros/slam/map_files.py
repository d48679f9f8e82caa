"""Decides which file a map may be written to. It needs no ROS."""

from itertools import count
from pathlib import Path
from typing import NamedTuple

from superpoint_core.backends.protocol import MapSnapshot
from superpoint_core.errors import InputError

FileState = tuple[int, int, int]


class _Held(NamedTuple):
    identity: str
    revision: int
    state: FileState | None


def file_state(path: Path) -> FileState | None:
    """Changes whenever someone replaces or edits the file. None if there is none."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def full_path(name: str) -> Path:
    """With links followed, so that saving replaces their target."""
    try:
        return Path(name).expanduser().resolve()
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{name!r} is not a usable path: {error}") from error


class MapFiles:
    """Unless told to, it replaces a file only by a later state of the map that is in it."""

    def __init__(self, own: Path | None, z_up: bool = True) -> None:
        self._first = self.own = own
        self._z_up = z_up
        self._held: dict[Path, _Held] = {}

    def note(self, path: Path, snapshot: MapSnapshot, state: FileState | None) -> None:
        """The file held this map while it was in that state."""
        self._held[path] = _Held(snapshot.identity, snapshot.revision, state)

    def is_saved(self, snapshot: MapSnapshot) -> bool:
        """Whether its own file lacks nothing."""
        if self.own is None:
            return False
        now = _Held(snapshot.identity, snapshot.revision, file_state(self.own))
        return self._held.get(self.own) == now

    def save(self, snapshot: MapSnapshot, path: Path | None, overwrite: bool = False) -> Path:
        """Without a `path` it takes its own file, or a numbered one if another map is there."""
        if not snapshot.keyframes:
            raise InputError("the map is still empty, so nothing was written")
        if path is None:
            path = self.own if self.own and overwrite else self._own_for(snapshot)
        elif not overwrite and not self._may_write(path, snapshot):
            raise InputError(
                f"{path} exists and does not hold this map: set overwrite to replace it"
            )
        try:
            snapshot.save(path, self._z_up)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror or error}") from error
        self.note(path, snapshot, file_state(path))
        return path

    def _own_for(self, snapshot: MapSnapshot) -> Path:
        if self.own is None or self._first is None:
            raise InputError("give a path, as the parameter map names no file")
        numbers = count(2)
        while not self._may_write(self.own, snapshot):
            self.own = self._first.with_stem(f"{self._first.stem}-{next(numbers)}")
        return self.own

    def _may_write(self, path: Path, snapshot: MapSnapshot) -> bool:
        state, held = file_state(path), self._held.get(path)
        if state is None or held is None:
            return state is None
        return held.identity == snapshot.identity and held.state == state
