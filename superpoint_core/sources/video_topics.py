"""Topics that carry a video stream, whose messages can only be decoded in order."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.limits import MAX_PIXELS
from superpoint_core.sources.pairing import T, Timed

_CODECS = {
    "h264": r"[hx]\.?264|\bavc",
    "hevc": r"[hx]\.?265|hevc",
    "vp9": r"vp9",
    "av1": r"\bav1|[-_]av1|svtav1",
}
_LONGEST_DELAY = 32  # packets that a decoder may hold back


def video_codec(description: str) -> str | None:
    """FFmpeg's name for the codec that a message's format names, if it is one for video."""
    text = description.lower()
    return next((codec for codec, pattern in _CODECS.items() if re.search(pattern, text)), None)


def require_decoder(subject: str = "a video topic") -> Any:
    try:
        import av
    except ImportError as error:
        raise InputError(
            f"{subject} needs PyAV: `pip install av`, or the [video] extra. Or convert it: "
            "a topic with `ros2 run image_transport republish`, a file with ffmpeg"
        ) from error
    return av


def _decoder_for(codec: str, av: Any) -> str:
    """FFmpeg's own decoder of AV1 needs hardware."""
    in_software = (name for name in ("libdav1d", "libaom-av1") if name in av.codecs_available)
    return next(in_software, codec) if codec == "av1" else codec


def decode_stream(
    codec: str, packets: Iterable[Timed[tuple[T, bytes]]]
) -> Iterator[Timed[tuple[T, Array | None]]]:
    """Each packet with its grey picture; None before the first key frame, or after damage."""
    av = require_decoder()
    decoder = av.CodecContext.create(_decoder_for(codec, av), "r")
    decoder.options = {"max_pixels": str(MAX_PIXELS)}
    pending: dict[int, Timed[T]] = {}

    def without_picture(before: int) -> Iterator[Timed[tuple[T, Array | None]]]:
        for index in [index for index in pending if index < before]:
            lost = pending.pop(index)
            yield Timed(lost.stamp, lost.recorded, (lost.content, None))

    def decoded(packet: Any) -> Iterator[Timed[tuple[T, Array | None]]]:
        try:
            pictures = decoder.decode(packet)
        except av.FFmpegError:
            return
        for picture in pictures:
            if picture.pts is not None and (picture.key_frame or not decoder.has_b_frames):
                yield from without_picture(picture.pts)
            if pending:
                # Pictures come out in the order of time, which need not be that of their packets.
                own = pending.pop(min(pending, key=lambda index: pending[index].stamp))
                pixels = None if picture.is_corrupt else picture.to_ndarray(format="gray")
                yield Timed(own.stamp, own.recorded, (own.content, pixels))

    for index, timed in enumerate(packets):
        label, data = timed.content
        pending[index] = Timed(timed.stamp, timed.recorded, label)
        if data:  # an empty packet would end the stream
            packet = av.Packet(data)
            packet.pts = index
            yield from decoded(packet)
        yield from without_picture(index - _LONGEST_DELAY)
    yield from decoded(None)
    yield from without_picture(max(pending, default=0) + 1)
