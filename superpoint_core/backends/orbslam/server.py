"""Gives features to the hooks in someone's own ORB-SLAM3 program, over a Unix socket."""

import logging
import os
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from socketserver import StreamRequestHandler, ThreadingUnixStreamServer

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.orbslam import points as coupling
from superpoint_core.backends.orbslam.atlas_files import check_atlas, signature_of
from superpoint_core.backends.shipped_vocabularies import vocabulary_for
from superpoint_core.backends.vocabulary_files import BinaryLayout, as_binary, has_layout
from superpoint_core.errors import InputError
from superpoint_core.frontend.extractor import ExtractorSettings, StreamExtractor
from superpoint_core.limits import MAX_KEYPOINTS, check_image_size

_HEADER, _COUNT = struct.Struct("=5i"), struct.Struct("=i")
_IMAGE, _STARTED, _UNREACHED, _FAILURE, _UNSCALED_DISTANCES, _ATLAS = range(6)
_REFUSED, _ACCEPTED, _UNSIGNED = -1, 0, 1
# Its stereo matcher reads a window beside each point, and does not check the image's sides.
_STEREO_BORDER = 16
# By the hooks' numbers for DBoW2's loaders, after the one for text.
_LAYOUTS: tuple[BinaryLayout, ...] = ("loadFromBinaryFile", "loadFromBinFile")
_REBUILD = (
    "Build ORB-SLAM3 with GCC and -O3, without -Ofast, -flto, -fno-semantic-interposition or "
    "-Bsymbolic"
)
log = logging.getLogger(__name__)


class FeatureServer:
    def __init__(self, settings: ExtractorSettings, vocabulary: str) -> None:
        """`vocabulary` is the user's own file, if any."""
        self._settings = settings
        self.extractor = StreamExtractor(**settings.only(ExtractorSettings))
        self._vocabulary = vocabulary_for(self.extractor.weights_id, vocabulary)
        self._signature = signature_of(self.extractor.weights_id, self._vocabulary)
        self._lock = threading.Lock()
        self.images, self.has_started, self.failure = 0, False, ""
        self.unreached = ""  # says which functions were not replaced, if any

    @contextmanager
    def listening(self, folder: Path) -> Iterator[dict[str, str]]:
        """Gives the environment variables that lead the hooks here."""
        answer, socket = self._answer, folder / "socket"
        (folder / "0").write_text(self._vocabulary.as_text())
        for number, layout in enumerate(_LAYOUTS, start=1):
            (folder / str(number)).write_bytes(as_binary(self._vocabulary, layout))

        class Handler(StreamRequestHandler):
            def handle(self) -> None:
                answer(self)

        with ThreadingUnixStreamServer(str(socket), Handler) as server:
            server.daemon_threads = True
            threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
            try:
                yield {
                    "SUPERPOINT_ORBSLAM_SOCKET": str(socket),
                    "SUPERPOINT_ORBSLAM_VOCABULARY": str(folder),
                    "SUPERPOINT_ORBSLAM_SIGNATURE": self._signature,
                }
            finally:
                server.shutdown()

    def _answer(self, client: StreamRequestHandler) -> None:
        try:
            kind, width, height, count, role = _HEADER.unpack(client.rfile.read(_HEADER.size))
            if kind != _IMAGE:
                heard = self._hear(kind, os.fsdecode(client.rfile.read(width)), role)
                client.wfile.write(_COUNT.pack(heard))
                return
            check_image_size(width, height)
            image = np.frombuffer(client.rfile.read(width * height), np.uint8)
            with self._lock:
                points = self._points(image.reshape(height, width), count, coupling.Role(role))
            client.wfile.write(_COUNT.pack(len(points)) + points.tobytes())
        except InputError as error:
            self.failure = str(error)
        except (struct.error, ValueError, ConnectionError):
            return  # the program ended in the middle of a request

    def _hear(self, kind: int, text: str, detail: int) -> int:
        if kind == _ATLAS:
            return self._judge_atlas(Path(text))
        if kind == _STARTED:
            self.has_started = True
            log.info("superpoint: taking over ORB-SLAM3; our vocabulary replaces %s", text)
            if detail and has_layout(Path(text), _LAYOUTS[detail - 1]) is False:
                log.warning(
                    "superpoint: %s is not laid out as the known forks' files are, so this build "
                    "may misread our vocabulary: make it call loadFromTextFile",
                    text,
                )
        elif kind == _UNREACHED:
            self.unreached = (
                f"took over only in part: {', '.join(dict.fromkeys(text.split()))} could not be "
                f"replaced, so it may track less well. {_REBUILD}"
            )
            log.warning("superpoint: %s", self.unreached)
        elif kind == _UNSCALED_DISTANCES:
            self._fail(
                "took over only in part: ORBmatcher::DescriptorDistance could not be replaced, so "
                f"our descriptors meet ORB's thresholds and wrong matches pass. {_REBUILD}"
            )
        else:
            self.failure = self.failure or text
        return _ACCEPTED

    def _judge_atlas(self, path: Path) -> int:
        try:
            if check_atlas(path, self._signature):
                return _ACCEPTED
        except InputError as error:
            self._fail(str(error))
            return _REFUSED
        log.warning(
            "superpoint: the atlas %s has our features, but an earlier release saved it and did "
            "not name the weights or the vocabulary: they must be the same as now",
            path,
        )
        return _UNSIGNED

    def _fail(self, cause: str) -> None:
        """Said at once too, since a launch file may run on for hours."""
        log.warning("superpoint: %s", cause)
        self.failure = self.failure or cause

    def _points(self, image: Array, count: int, role: coupling.Role) -> Array:
        if not self.has_started:
            raise InputError("it loads its vocabulary in another way than upstream's")
        wanted = {"max_keypoints": min(count, MAX_KEYPOINTS), **coupling.SUITED_SETTINGS}
        settings = self._settings.parse(wanted | self._settings.given())
        if role == coupling.Role.STEREO:
            settings = settings.changed(border=max(settings.border, _STEREO_BORDER))
        self.extractor.reconfigure(settings)
        features = self.extractor(image)
        self.images += 1
        return coupling.for_own_matcher(features, role)
