"""Which of `map` -> `odom` and `odom` -> base are ours to publish, and with what stamps."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, InputWarning
from superpoint_core.geometry.poses import inverse, quaternion_of
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_ros.slam.robot_layout import Layout, is_odom
from superpoint_ros.slam.tf_buffer import Link, NoTransformError, TransformBuffer
from superpoint_ros.slam.waiting_frames import Mounting

_MOST_HELD = 1000
_MISSES_BEFORE_WARNING = 5
_TICK = 1000  # nanoseconds


@dataclass(frozen=True)
class Plan:
    below_odom: str | None = None  # the frame that we hang from our own `odom`
    below_map: str | None = None
    note: str = ""  # how the work is shared, where that is no fault
    warnings: tuple[InputWarning, ...] = ()


def plan_links(
    tree: TransformBuffer, layout: Layout, settings: SlamSettings, is_metric: bool
) -> Plan:
    """No frame gets a second parent, no loop is made, and no link gets a second publisher."""
    top, odom, world = layout.top, layout.wheels or settings.odom_frame, settings.map_frame
    if not settings.publish_tf or not (settings.publish_odom_tf or settings.publish_map_tf):
        return Plan()
    cause = "" if layout.wheels else _against_odom(tree, layout, settings)
    if cause := f"another node publishes {world} -> {top}" if odom == world else cause:
        return Plan(warnings=(InputWarning("tf", f"no tf is published, as {cause}"),))
    below_odom = None if layout.wheels else top
    below_map, warnings = None, []
    if settings.publish_map_tf:
        cause = _against_link(tree, world, odom)
        if not cause and top in tree.chain(world):
            cause = f"{world} hangs from {top} in tf"
        if not cause and layout.wheels and not is_metric:
            cause = "one camera has no scale"
        if cause:
            text = f"{world} -> {odom} is not published, as {cause}: set publish_map_tf:=false"
            warnings.append(InputWarning("tf", f"{text} if that is meant"))
        else:
            below_map = odom
    note = ""
    if layout.wheels and settings.publish_odom_tf:
        note = f"another node publishes {odom} -> {top}"
        note += f", so only {world} -> {odom} is published here" if below_map else ""
    return Plan(below_odom, below_map, note, tuple(warnings))


def _against_link(tree: TransformBuffer, parent: str, child: str) -> str:
    if other := tree.parent_of(child):
        return f"another node publishes {other} -> {child}"
    return f"{parent} -> {child} would make a loop" if child in tree.chain(parent) else ""


def _against_odom(tree: TransformBuffer, layout: Layout, settings: SlamSettings) -> str:
    odom, top = settings.odom_frame, layout.top
    if cause := _against_link(tree, odom, top):
        return cause
    if not layout.is_whole and not settings.base_frame:
        for parent, child in tree.links():
            if tree.moves(child) and (parent == odom or ("/" not in parent and is_odom(parent))):
                return (
                    f"another node publishes {parent} -> {child}, and tf does not join {top} to "
                    f"{child}: publish that transform, or set base_frame"
                )
    if not settings.publish_odom_tf:
        return f"publish_odom_tf is false, and no other node publishes {odom} -> {top}"
    return ""


class DuePose(NamedTuple):
    stamp: int
    mounting: Mounting
    map_from_base: Array | None  # None while the robot is not found in a stored map
    odom_from_base: Array  # our own


class LinkWriter:
    """Poses stay `due` until their links can be made."""

    def __init__(self, settings: SlamSettings) -> None:
        self._settings = settings
        self._lead = round(settings.transform_tolerance * NANOSECONDS)
        self.due = deque[DuePose](maxlen=_MOST_HELD)
        self._correction: tuple[str, Array] | None = None  # the wheels' `odom`, and its pose
        self._dated = self._misses = 0
        self._cause = ""

    @property
    def lasting_fault(self) -> str:
        """Why the last few poses could not be set against the wheels'."""
        return self._cause if self._misses >= _MISSES_BEFORE_WARNING else ""

    def messages(self, tree: TransformBuffer, layout: Layout, plan: Plan) -> list[list[Link]]:
        messages = []
        while self.due:
            pose, made_for = self.due[0], self.due[0].mounting.layout
            if pose.map_from_base is None:
                self._correction = None
            if (made_for.base, made_for.top) == (layout.base, layout.top):
                if plan.below_odom:
                    messages.append(self._own_links(pose, plan))
                elif plan.below_map and pose.map_from_base is not None:
                    try:
                        messages.append(self._correct(tree, pose, plan.below_map))
                    except InputError as error:
                        if _may_yet_come(error, self.due[-1].stamp - pose.stamp):
                            break
                        self._misses, self._cause = self._misses + 1, str(error)
            self.due.popleft()
        if self._correction and self._correction[0] == plan.below_map and tree.moves(layout.top):
            # The wheels' stamps are the clock, so this goes on while the camera is silent.
            newest = tree.newest_stamp(layout.top)
            if newest + self._lead // 2 > self._dated or self._went_back(newest):
                messages.append(self._post_dated(newest, newest))
        return messages

    def _own_links(self, pose: DuePose, plan: Plan) -> list[Link]:
        odom, top = self._settings.odom_frame, pose.odom_from_base @ pose.mounting.base_from_top
        links = [_link(pose.stamp, odom, pose.mounting.layout.top, top)]
        if plan.below_map and pose.map_from_base is not None:
            correction = pose.map_from_base @ inverse(pose.odom_from_base)
            links.insert(0, _link(pose.stamp, self._settings.map_frame, odom, correction))
        return links

    def _correct(self, tree: TransformBuffer, pose: DuePose, odom: str) -> list[Link]:
        assert pose.map_from_base is not None
        layout, wheels = pose.mounting.layout, pose.mounting.wheels
        if wheels is None or layout.wheels != odom:
            wheels = tree.lookup(odom, layout.top, pose.stamp)
            wheels = wheels @ inverse(pose.mounting.base_from_top)
        self._correction, self._misses = (odom, pose.map_from_base @ inverse(wheels)), 0
        if not tree.moves(layout.top):  # so this link carries all the motion, and cannot be early
            return [_link(pose.stamp, self._settings.map_frame, *self._correction)]
        newest = tree.newest_stamp(layout.top)
        return self._post_dated(min(pose.stamp, newest), newest)

    def _went_back(self, newest: int) -> bool:
        return self._dated > newest + self._lead + _MOST_HELD * _TICK

    def _post_dated(self, stamp: int, newest: int) -> list[Link]:
        """Stamps only grow, since a listener goes by the latest."""
        assert self._correction
        earliest = 0 if self._went_back(newest) else self._dated + _TICK
        self._dated = max(stamp + self._lead, earliest)
        return [_link(self._dated, self._settings.map_frame, *self._correction)]


def _may_yet_come(error: InputError, waited: int) -> bool:
    return isinstance(error, NoTransformError) and error.is_on_its_way and 0 <= waited < NANOSECONDS


def _link(stamp: int, parent: str, child: str, pose: Array) -> Link:
    return Link(stamp, parent, child, (*pose[:3, 3].tolist(), *quaternion_of(pose).tolist()))
