"""Choosing a bag's image, partner and CameraInfo topics."""

from dataclasses import dataclass
from os.path import commonprefix

from superpoint_core.errors import InputError
from superpoint_core.frame import Mode
from superpoint_core.sources.bags.files import Counts
from superpoint_core.sources.bags.messages import OTHER_IMAGE_TYPES
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.topic_names import (
    base_topic,
    info_topics,
    is_our_picture,
    looks_like_depth,
)

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage", *OTHER_IMAGE_TYPES)
_LEFT_TO_RIGHT = (
    ("left", "right"),
    ("cam0", "cam1"),
    ("infra1", "infra2"),
    ("Infrared_1", "Infrared_2"),
    ("Fisheye_1", "Fisheye_2"),
    ("/image", "/right/image"),
)


@dataclass(frozen=True)
class ChosenTopics:
    mode: Mode
    image: str
    partner: str
    info: str
    partner_info: str


def choose_topics(counts: Counts, settings: SourceSettings) -> ChosenTopics:
    images = _Images(counts)
    mode = _mode(settings) or images.plain_mode(settings.topic)
    lefts = [name for name in images.cameras if images.rights_of(name)]
    if mode == "stereo" and not lefts and len(images.cameras) == 1 and not settings.right_topic:
        mode = "mono"  # it may yet hold both views side by side
    firsts = {"stereo": lefts, "rgbd": images.with_own_depth() or images.cameras}
    image, partner = images.pick("--topic", settings.topic, firsts.get(mode, images.cameras)), ""
    if mode == "stereo":
        partner = images.pick("--right-topic", settings.right_topic, images.rights_of(image))
    elif mode == "rgbd":
        others = images.depths_of(image) or [name for name in images.depths if name != image]
        partner = images.pick("--depth-topic", settings.depth_topic, others)
    infos = [t.name for t in counts if t.type == "sensor_msgs/msg/CameraInfo"]
    info, partner_info = _info_topic(image, infos), _info_topic(partner, infos)
    if not info and len(infos) == len(images.cameras) == 1 and not looks_like_depth(infos[0]):
        info = infos[0]
    return ChosenTopics(mode, image, partner, info, "" if partner_info == info else partner_info)


class _Images:
    def __init__(self, counts: Counts) -> None:
        self._counts = {t.name: n for t, n in counts.items() if t.type in IMAGE_TYPES and n}
        if not self._counts:
            present = ", ".join(sorted(topic.name for topic in counts)) or "none that can be read"
            raise InputError(f"the bag has no image messages; its topics: {present}")
        # A camera that was recorded in several transports counts once, raw if it can.
        self._by_base = {base_topic(name): name for name in sorted(self._counts, reverse=True)}
        distinct = list(self._by_base.values())
        distinct = [name for name in distinct if not is_our_picture(name)] or distinct
        self.cameras = [name for name in distinct if not looks_like_depth(name)] or distinct
        self.depths = [name for name in distinct if looks_like_depth(name)]

    def pick(self, flag: str, given: str, candidates: list[str]) -> str:
        name = "/" + given.lstrip("/")
        if given:
            candidates = [n for n in (name, self._by_base.get(name, "")) if n in self._counts][:1]
        if len(candidates) == 1:
            return candidates[0]
        problem = f"the bag has no images on {name}" if given else "the choice is not clear"
        listed = "".join(f"\n  {topic} ({n} messages)" for topic, n in sorted(self._counts.items()))
        raise InputError(f"{problem}; give {flag} one of:{listed}")

    def plain_mode(self, given: str) -> Mode:
        """Stereo or RGB-D where there is just one such pair."""
        cameras = [self.pick("--topic", given, [])] if given else self.cameras
        if sum(len(self.rights_of(name)) for name in cameras) == 1:
            return "stereo"
        return "rgbd" if sum(len(self.depths_of(name)) for name in cameras) == 1 else "mono"

    def rights_of(self, image: str) -> list[str]:
        base = base_topic(image)
        renamed = (base.replace(left, right) for left, right in _LEFT_TO_RIGHT if left in base)
        return [other for name in renamed if (other := self._by_base.get(name, "")) in self.cameras]

    def with_own_depth(self) -> list[str]:
        return [name for name in self.cameras if self.depths_of(name)]

    def depths_of(self, image: str) -> list[str]:
        """Of a driver's raw and aligned depth only the second fits, and it names its camera."""
        if looks_like_depth(image):
            return []
        targets = {
            name: name.partition("aligned_depth_to_")[2].split("/")[0] for name in self.depths
        }
        own = [name for name in self.depths if self._is_nearest(image, name)]
        aligned = [name for name in own if targets[name] and f"/{targets[name]}/" in image]
        if aligned or any(targets[name] for name in own):
            return aligned
        return [name for name in own if "regist" in name] or own

    def _is_nearest(self, image: str, depth: str) -> bool:
        """Whether no other camera shares more of the depth topic's namespace."""

        def shared(name: str) -> int:
            return len(commonprefix([name.split("/"), depth.split("/")]))

        return shared(image) >= max(map(shared, self.cameras))


def _mode(settings: SourceSettings) -> Mode | None:
    if settings.right_topic and settings.depth_topic:
        raise InputError("give --right-topic or --depth-topic, not both")
    if settings.side_by_side:
        return "mono"
    if settings.mode != "auto":
        return settings.mode
    return "stereo" if settings.right_topic else "rgbd" if settings.depth_topic else None


def _info_topic(image: str, infos: list[str]) -> str:
    return next((name for name in info_topics(image) if name in infos), "") if image else ""
