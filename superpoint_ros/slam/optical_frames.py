"""Notices images that carry a camera's body frame in place of its optical one (REP 103)."""

from collections.abc import Iterator

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.frame import InputWarning
from superpoint_core.geometry.poses import rotation_angle
from superpoint_ros.slam.tf_buffer import TransformBuffer

_SAME_ANGLE, _SAME_CAMERA_METRES = np.radians(5), 0.15
_UPRIGHT = np.cos(np.radians(50))


def optical_frame_of(tree: TransformBuffer, frame: str) -> tuple[str, tuple[InputWarning, ...]]:
    """The frame to use for images that name `frame`."""
    chain = tree.chain(frame)
    fixed = next(each for each in chain if not tree.parent_of(each) or tree.moves(each))
    is_turned = fixed != frame and _is_optical_turn(tree.lookup(chain[1], frame, 0))
    if "optical" in frame.lower() or is_turned:
        return frame, ()
    advice = "have the camera name a frame with z forward and y down"
    if found := sorted(_optical_children(tree, frame)):
        child = found[0][-1]
        text = f"the images' frame {frame!r} is not optical, so {child!r} is used: {advice}"
        return child, (InputWarning("image_frame", text),)
    up = tree.lookup(fixed, frame, 0)[2, 2]
    # A camera may look down, but a frame that is named as a link is more likely upside down.
    if len(chain) > 1 and (abs(up) if frame.endswith("link") else up) > _UPRIGHT:
        text = (
            f"the images' frame {frame!r} seems not to be optical, as its z is vertical. Unless "
            f"the camera looks that way, the poses are wrong: {advice}"
        )
        return frame, (InputWarning("image_frame", text),)
    return frame, ()


def _is_optical_turn(body_from_frame: Array) -> bool:
    return rotation_angle(BODY_FROM_OPTICAL[:3, :3].T @ body_from_frame[:3, :3]) < _SAME_ANGLE


def _optical_children(tree: TransformBuffer, frame: str) -> Iterator[tuple[bool, float, str]]:
    """The best sort first: a camera's rather than an IMU's, and then the nearest."""
    parents = {frame}
    for _ in range(2):  # drivers put each sensor's own body frame between
        parents = {
            child for parent, child in tree.links() if parent in parents and not tree.moves(child)
        }
        for child in parents:
            pose = tree.lookup(frame, child, 0)
            distance = float(np.linalg.norm(pose[:3, 3]))
            if _is_optical_turn(pose) and distance < _SAME_CAMERA_METRES:
                yield any(word in child for word in ("imu", "gyro", "accel")), distance, child
