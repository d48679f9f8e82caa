"""Choosing a bag's image, partner and CameraInfo topics."""

from dataclasses import dataclass

from superpoint_core.errors import InputError
from superpoint_core.frame import Mode
from superpoint_core.sources.bag_files import Counts
from superpoint_core.sources.base import SourceSettings

_IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_LEFT_TO_RIGHT = (
    ("left", "right"),
    ("cam0", "cam1"),
    ("infra1", "infra2"),
    ("/image", "/right/image"),
)


@dataclass(frozen=True)
class ChosenTopics:
    mode: Mode
    image: str
    partner: str
    info: str
    right_info: str


def choose_topics(counts: Counts, settings: SourceSettings) -> ChosenTopics:
    images = {t.name: count for t, count in counts.items() if t.type in _IMAGE_TYPES and count}
    infos = [t.name for t in counts if t.type == "sensor_msgs/msg/CameraInfo"]
    if not images:
        present = ", ".join(sorted(topic.name for topic in counts)) or "none that can be read"
        raise InputError(f"the bag has no image messages; its topics: {present}")
    # A camera recorded both raw and compressed counts once.
    distinct = [
        name for name in images if _base_topic(name) == name or _base_topic(name) not in images
    ]
    depths = [name for name in distinct if _looks_like_depth(name)]
    cameras = [name for name in distinct if name not in depths] or depths
    mode = _mode(settings)

    def pick(flag: str, given: str, candidates: list[str]) -> str:
        name = "/" + given.lstrip("/")
        if given:
            candidates = [n for n in (name, f"{name}/compressed") if n in images][:1]
        if len(candidates) == 1:
            return candidates[0]
        problem = f"the bag has no images on {name}" if given else "the choice is not clear"
        listed = "".join(f"\n  {topic} ({images[topic]} messages)" for topic in sorted(images))
        raise InputError(f"{problem}; give {flag} one of:{listed}")

    def right_of(name: str) -> list[str]:
        renamed = (name.replace(left, right) for left, right in _LEFT_TO_RIGHT if left in name)
        return [other for other in renamed if other in cameras]

    lefts = [name for name in cameras if right_of(name)] if mode == "stereo" else cameras
    image, partner = pick("--topic", settings.topic, lefts), ""
    if mode == "stereo":
        partner = pick("--right-topic", settings.right_topic, right_of(image))
    elif mode == "rgbd":
        partner = pick("--depth-topic", settings.depth_topic, [d for d in depths if d != image])
    info = _info_topic(image, infos) or (infos[0] if len(infos) == len(cameras) == 1 else "")
    return ChosenTopics(
        mode, image, partner, info, _info_topic(partner, infos) * (mode == "stereo")
    )


def _mode(settings: SourceSettings) -> Mode:
    if settings.right_topic and settings.depth_topic:
        raise InputError("give --right-topic or --depth-topic, not both")
    if settings.mode != "auto":
        return settings.mode
    return "stereo" if settings.right_topic else "rgbd" if settings.depth_topic else "mono"


def _looks_like_depth(name: str) -> bool:
    # A depth camera's own namespace often says "depth" too, as in /depth_camera/rgb/image.
    _, found, after = name.lower().rpartition("depth")
    return bool(found) and not any(word in after for word in ("rgb", "/color", "left", "right"))


def _base_topic(name: str) -> str:
    return name.removesuffix("/compressed").removesuffix("/compressedDepth")


def _info_topic(image: str, infos: list[str]) -> str:
    base = _base_topic(image)
    siblings = (f"{base}/camera_info", f"{base.rpartition('/')[0]}/camera_info")
    return next((name for name in siblings if name in infos), "")
