"""tf trees for tests."""

import numpy as np

from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.geometry.poses import quaternion_of
from superpoint_ros.slam.tf_buffer import Link, TransformBuffer
from support.scenes import moved

MOUNT = moved(0.1, 0, 0.3, (0, np.radians(15), 0))  # it looks down
LENS = ("camera_link", "camera_optical", BODY_FROM_OPTICAL)
DESCRIPTION = (("base_link", "camera_link", MOUNT), LENS)


def link(parent, child, pose=None, stamp=0):
    pose = np.eye(4) if pose is None else pose
    return Link(stamp, parent, child, (*pose[:3, 3].tolist(), *quaternion_of(pose).tolist()))


def tree_of(static=(), moving=()):
    tree = TransformBuffer()
    for links, is_static in ((static, True), (moving, False)):
        for each in links:
            tree.add(link(*each), is_static)
    return tree
