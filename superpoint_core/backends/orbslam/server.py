"""Gives features to the hooks in someone's own ORB-SLAM3 program, over a Unix socket."""

import logging
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from socketserver import StreamRequestHandler, ThreadingUnixStreamServer

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.orbslam import points as coupling
from superpoint_core.errors import InputError
from superpoint_core.frontend.extractor import ExtractorSettings, StreamExtractor
from superpoint_core.limits import MAX_KEYPOINTS, check_image_size

_HEADER, _COUNT = struct.Struct("=5i"), struct.Struct("=i")
_IMAGE, _STARTED, _NOTICE, _FAILURE = range(4)
_STEREO, _MONOCULAR_START = 1, 2
# Its stereo matcher reads a window beside each point, and does not check the image's sides.
_STEREO_BORDER = 16
log = logging.getLogger(__name__)


class FeatureServer:
    def __init__(self, settings: ExtractorSettings) -> None:
        self._settings = settings
        self.extractor = StreamExtractor(**settings.only(ExtractorSettings))
        self._lock = threading.Lock()
        self.images, self.has_started, self.failure = 0, False, ""

    @contextmanager
    def listening(self, path: Path) -> Iterator[None]:
        answer = self._answer

        class Handler(StreamRequestHandler):
            def handle(self) -> None:
                answer(self)

        with ThreadingUnixStreamServer(str(path), Handler) as server:
            server.daemon_threads = True
            threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
            try:
                yield
            finally:
                server.shutdown()

    def _answer(self, client: StreamRequestHandler) -> None:
        try:
            kind, width, height, count, role = _HEADER.unpack(client.rfile.read(_HEADER.size))
            if kind != _IMAGE:
                self._hear(kind, client.rfile.read(width).decode(errors="replace"))
                client.wfile.write(_COUNT.pack(0))
                return
            check_image_size(width, height)
            image = np.frombuffer(client.rfile.read(width * height), np.uint8)
            with self._lock:
                points = self._points(image.reshape(height, width), count, role)
            client.wfile.write(_COUNT.pack(len(points)) + points.tobytes())
        except InputError as error:
            self.failure = str(error)
        except (struct.error, ValueError, ConnectionError):
            return  # the program ended in the middle of a request

    def _hear(self, kind: int, text: str) -> None:
        if kind == _STARTED:
            self.has_started = True
            log.info("superpoint: taking over ORB-SLAM3; our vocabulary replaces %s", text)
        elif kind == _NOTICE:
            log.warning("superpoint: %s", text)
        else:
            self.failure = self.failure or text

    def _points(self, image: Array, count: int, role: int) -> Array:
        if not self.has_started:
            raise InputError("it loads its vocabulary in another way than upstream's")
        wanted = {"max_keypoints": min(count, MAX_KEYPOINTS), **coupling.SUITED_SETTINGS}
        settings = self._settings.parse(wanted | self._settings.given())
        if role == _STEREO:
            settings = settings.changed(border=max(settings.border, _STEREO_BORDER))
        self.extractor.reconfigure(settings)
        features = self.extractor(image)
        self.images += 1
        return coupling.for_own_matcher(features, role == _STEREO, role == _MONOCULAR_START)
