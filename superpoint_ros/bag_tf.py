"""A bag's tf messages in the order of their stamps, for the player to pass on. It needs no ROS."""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import Any

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS
from superpoint_core.sources.bags.messages import BagMessages
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.slam.tf_buffer import Link

_READ_AHEAD = 1000  # messages; a post-dated link must not hold up those behind it
_ANOTHER_CLOCK = 3600 * NANOSECONDS


class BagTf:
    """Of the tf topics in several namespaces, it takes the pair that has the camera."""

    def __init__(self, bag: BagMessages, image_topic: str, image_frame: str) -> None:
        self._bag, self._image_topic = bag, image_topic
        names = {topic.name for topic in bag.counts if topic.type.lower().endswith("/tfmessage")}
        found = {name.rpartition("/")[0] for name in names if name.endswith(("/tf", "/tf_static"))}
        static = {prefix: self._static_links(f"{prefix}/tf_static") for prefix in found}

        def rank(prefix: str) -> tuple[bool, bool, int]:
            has_camera = any(image_frame.lstrip("/") in link[1:3] for link in static[prefix])
            return has_camera, image_topic.startswith(f"{prefix}/"), len(prefix)

        prefix = max(sorted(found), key=rank, default="")
        self._moving = {f"{prefix}/tf"} & names
        self.static = static.get(prefix, [])
        self.left_out = sorted(names - {f"{prefix}/tf", f"{prefix}/tf_static"})

    def __bool__(self) -> bool:
        return bool(self.static or self._moving)

    def moving(self, first_stamp: int) -> Iterator[tuple[int, list[Link]]]:
        """Each message, with the time on the images' clock at which it is due."""
        if not self._moving:
            return
        _, first_recorded, _ = next(self._bag.read({self._image_topic}, quietly=True))
        waiting: list[tuple[int, int, list[Link]]] = []
        for order, (_, recorded, message) in zip(count(), self._bag.read(self._moving)):
            if links := self._links(message):
                stamp, by_record = min(links).stamp, recorded - first_recorded + first_stamp
                due = stamp if abs(stamp - by_record) < _ANOTHER_CLOCK else by_record
                heapq.heappush(waiting, (due, order, links))
            if len(waiting) > _READ_AHEAD:
                due, _, links = heapq.heappop(waiting)
                yield due, links
        yield from ((due, links) for due, _, links in sorted(waiting))

    def _static_links(self, topic: str) -> list[Link]:
        """As in tf2, a frame's last link replaces its earlier ones."""
        messages = self._bag.first(topic, self._bag.count(topic))
        return list({link.child: link for m in messages for link in self._links(m)}.values())

    def _links(self, message: Any) -> list[Link]:
        if isinstance(message, InputError):
            self._bag.note(f"{message}, so it is not played")
            return []
        links = []
        for each in message.transforms:
            t, q = each.transform.translation, each.transform.rotation
            frames = each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/")
            links.append(Link(stamp_of(each), *frames, (t.x, t.y, t.z, q.x, q.y, q.z, q.w)))
        return links
