"""Saves the map on a thread of its own: on request, now and then, and at the end."""

import os
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import monotonic
from typing import Any

from superpoint_core.backends.protocol import MapSnapshot, MapUse
from superpoint_core.backends.registry import BACKENDS, kind_of
from superpoint_core.backends.runner import Runner
from superpoint_core.errors import InputError
from superpoint_core.frame import InputWarning
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_core.slam.map_file import stored_z_up
from superpoint_ros.slam.map_files import MapFiles, file_state, full_path

Answer = Callable[[bool, str], None]


class MapSaver:
    """Its methods that take the runner are for the thread that tracks."""

    def __init__(self, settings: SlamSettings, logger: Any) -> None:
        self._settings, self._logger = settings, logger
        if settings.map and not kind_of(settings).keeps_map:
            keepers = " or ".join(name for name, kind in BACKENDS.items() if kind.keeps_map)
            raise InputError(
                f"the back-end {settings.backend} keeps no map: set backend to {keepers}"
            )
        self._path = path = full_path(settings.map) if settings.map else None
        self._state_at_start = file_state(path) if path else None
        self.stored: MapUse | None = None  # for the runner to load
        if path and (self._state_at_start or settings.localize):
            self.stored = MapUse(path, settings.localize)
        self.saves_unasked = bool(path) and not settings.localize
        if path and self.saves_unasked:
            _require_writable(path)
        # `superpoint localize` must go on giving poses in the axes of the first trajectory file.
        z_up = stored_z_up(self.stored.path) if self.stored and self.saves_unasked else True
        self._files, self._thread = MapFiles(path, z_up), ThreadPoolExecutor(1, "map_saver")
        self._due, self._is_writing = monotonic() + settings.map_save_period, False
        self.saves, self.warnings = 0, tuple[InputWarning, ...]()

    def begin(self, runner: Runner) -> None:
        """Once the runner has loaded what is `stored`."""
        path, snapshot = self._path, runner.map_snapshot() if self.saves_unasked else None
        if self._settings.localize:
            self._logger.info(f"localising in {path}, which is never changed")
        elif path and self.stored and snapshot:
            self._files.note(path, snapshot, self._state_at_start)
            self._logger.info(f"extending {path}, which has {snapshot.keyframes} keyframes")
        elif path:
            self._logger.info(f"starting a new map, which is saved to {path}")
        elif kind_of(self._settings).keeps_map:
            self._logger.info(
                "the map is not saved unless you set map to a file, or call ~/save_map"
            )

    def save_if_due(self, runner: Runner) -> None:
        period = self._settings.map_save_period
        if period and monotonic() >= self._due and not self._is_writing:
            self._due = monotonic() + period
            self.save_changes(runner)

    def save_changes(self, runner: Runner) -> None:
        snapshot = runner.map_snapshot() if self.saves_unasked else None
        if snapshot and snapshot.keyframes:
            self._is_writing = True
            self._thread.submit(self._write_changes, snapshot)

    def save_on_request(self, runner: Runner, name: str, overwrite: bool, answer: Answer) -> None:
        try:
            if self._settings.localize:
                raise InputError("localising never changes the map, so there is nothing to save")
            if (snapshot := runner.map_snapshot()) is None:
                raise InputError(f"the back-end {self._settings.backend} is keeping no map")
            path = full_path(name) if name else None
        except Exception as error:  # the caller waits for an answer
            answer(False, _cause(error))
            return
        self._thread.submit(lambda: answer(*self._write(snapshot, path, overwrite)))

    def wait(self) -> None:
        """Until all is written."""
        self._thread.submit(lambda: None).result()

    def close(self) -> None:
        self._thread.shutdown()

    def _write_changes(self, snapshot: MapSnapshot) -> None:
        try:
            if not self._files.is_saved(snapshot):
                is_written, text = self._write(snapshot, None, False)
                if not is_written and not self.warnings:
                    self._logger.error(f"the map is not saved: {text}")
                failure = InputWarning("map_file", f"the map is not saved: {text}")
                self.warnings = () if is_written else (failure,)
            else:  # a request may have saved it since a failure
                self.warnings = ()
        finally:
            self._is_writing = False

    def _write(self, snapshot: MapSnapshot, path: Path | None, overwrite: bool) -> tuple[bool, str]:
        before = self._files.own
        try:
            written = self._files.save(snapshot, path, overwrite)
        except Exception as error:
            return False, _cause(error)
        if self._files.own != before:
            self._logger.warning(f"{before} holds another map, so this one goes to {written}")
        self.saves += 1
        text = f"saved {snapshot.keyframes} keyframes to {written}"
        self._logger.info(text)
        return True, text


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, InputError | OSError) else traceback.format_exc()


def _require_writable(path: Path) -> None:
    """Now, rather than once the building has been mapped."""
    folder = next(each for each in path.parents if each.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"the map {path} could not be saved: {folder} is not a writable folder")
