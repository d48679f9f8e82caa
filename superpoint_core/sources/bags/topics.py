"""Choosing a bag's image, partner and CameraInfo topics."""

from dataclasses import dataclass

from superpoint_core.errors import InputError
from superpoint_core.frame import Mode
from superpoint_core.sources.bags.files import Counts
from superpoint_core.sources.bags.messages import OTHER_IMAGE_TYPES
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.topic_names import base_topic, info_topics, looks_like_depth

_IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage", *OTHER_IMAGE_TYPES)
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
    images = {t.name: count for t, count in counts.items() if t.type in _IMAGE_TYPES and count}
    infos = [t.name for t in counts if t.type == "sensor_msgs/msg/CameraInfo"]
    if not images:
        present = ", ".join(sorted(topic.name for topic in counts)) or "none that can be read"
        raise InputError(f"the bag has no image messages; its topics: {present}")
    # A camera that was recorded in several transports counts once, raw if it can.
    by_base = {base_topic(name): name for name in sorted(images, reverse=True)}
    distinct = list(by_base.values())
    depths = [name for name in distinct if looks_like_depth(name)]
    cameras = [name for name in distinct if name not in depths] or depths
    mode = _mode(settings)

    def pick(flag: str, given: str, candidates: list[str]) -> str:
        name = "/" + given.lstrip("/")
        if given:
            candidates = [n for n in (name, by_base.get(name, "")) if n in images][:1]
        if len(candidates) == 1:
            return candidates[0]
        problem = f"the bag has no images on {name}" if given else "the choice is not clear"
        listed = "".join(f"\n  {topic} ({images[topic]} messages)" for topic in sorted(images))
        raise InputError(f"{problem}; give {flag} one of:{listed}")

    def right_of(name: str) -> list[str]:
        renamed = (name.replace(left, right) for left, right in _LEFT_TO_RIGHT if left in name)
        return [other for other in renamed if other in cameras]

    # Of a driver's raw and aligned depth only the second fits, and it names its camera.
    aligned = {name: name.partition("aligned_depth_to_")[2].partition("/")[0] for name in depths}
    lefts = [name for name in cameras if right_of(name)] if mode == "stereo" else cameras
    if mode == "stereo" and not lefts and len(cameras) == 1 and not settings.right_topic:
        mode, lefts = "mono", cameras  # it may yet hold both views side by side
    image, partner = pick("--topic", settings.topic, lefts), ""
    if mode == "stereo":
        partner = pick("--right-topic", settings.right_topic, right_of(image))
    elif mode == "rgbd":
        others = [name for name in depths if name != image]
        fitting = [name for name in others if aligned[name] and f"/{aligned[name]}/" in image]
        partner = pick("--depth-topic", settings.depth_topic, fitting or others)
    info, partner_info = _info_topic(image, infos), _info_topic(partner, infos)
    if not info and len(infos) == len(cameras) == 1 and not looks_like_depth(infos[0]):
        info = infos[0]
    return ChosenTopics(mode, image, partner, info, "" if partner_info == info else partner_info)


def _mode(settings: SourceSettings) -> Mode:
    if settings.right_topic and settings.depth_topic:
        raise InputError("give --right-topic or --depth-topic, not both")
    if settings.side_by_side:
        return "mono"
    if settings.mode != "auto":
        return settings.mode
    return "stereo" if settings.right_topic else "rgbd" if settings.depth_topic else "mono"


def _info_topic(image: str, infos: list[str]) -> str:
    return next((name for name in info_topics(image) if name in infos), "") if image else ""
