"""A stand-in robot in the demo's room: its description, joints, wheels and an RGB-D camera."""

import sys
from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
from geometry_msgs.msg import Pose, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from tf2_msgs.msg import TFMessage

from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL as OPTICAL
from superpoint_core.frame import Frame
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.sources.bags.transforms import ros_pose
from superpoint_core.sources.ros_images import stamp_of
from superpoint_ros.conversions import serialised_features
from superpoint_ros.msg import Features, TrackingState
from superpoint_ros.slam.tf_topics import tf_message
from support.scenes import SMALL, moved, view
from support.trees import MOUNT, link

FRAMES, STEP, PERIOD = 16, 0.02, 10**9 // 15  # so it drives at 0.3 m/s
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def pose_of(message):
    return ros_pose(message.position, message.orientation)


def pose_message(pose):
    message = Pose()
    p, q = message.position, message.orientation
    p.x, p.y, p.z, q.x, q.y, q.z, q.w = link("", "", pose).values
    return message


def stamp_at(index):
    return 100 * 10**9 + index * PERIOD


def base_at(index):
    return moved(STEP * index)


def camera_view(camera_link):
    """The image and its depth, from that pose of the camera's body."""
    return view(OPTICAL.T @ camera_link @ OPTICAL)


def results_along(poses, blind=()):
    frontend, results = Frontend(FrontendSettings.parse({"threads": 1})), []
    for index, pose in enumerate(poses):
        image, depth = camera_view(pose)
        image = image * np.uint8(index not in blind)
        results.append(frontend.process(Frame(stamp_at(index), image, camera=SMALL, depth=depth)))
    return results


@cache
def drive(blind=()):
    """What the front-end makes of driving straight ahead."""
    return results_along([base_at(index) @ MOUNT for index in range(FRAMES)], blind)


class Robot:
    """`tf` is a prefix of its tf topics; by default they are in the rig's namespace."""

    def __init__(self, rig, tf=""):
        self.rig, self._sent = rig, set()
        self.ours = defaultdict(list)  # the node's links: stamps and poses, by parent and child
        self._static = rig.node.create_publisher(TFMessage, f"{tf}tf_static", LATCHED)
        self._moving = rig.node.create_publisher(TFMessage, f"{tf}tf", 100)
        self.subscription = rig.node.create_subscription(TFMessage, f"{tf}tf", self._note, 1000)

    def start(self, *arguments, program=None, **parameters):
        words = ["--ros-args", "-r", f"__ns:={self.rig.namespace}", *arguments]
        for name, value in ({"mode": "rgbd", "lossless": True} | parameters).items():
            words += ["-p", f"{name}:={value}"]
        self.attach([*(program or [sys.executable, "-m", "superpoint_ros.slam"]), *words])
        self._features = self.rig.camera("features", Features)
        return self

    def attach(self, command):
        rig = self.rig
        rig.watched = "backend"
        rig.run(command)
        self.odometry = rig.listen(Odometry, "odometry")
        self.poses = rig.listen(PoseWithCovarianceStamped, "pose")
        self.states = rig.listen(TrackingState, "tracking_state")
        rig.wait(lambda: rig.diagnostics and self._moving.get_subscription_count() > 1)

    def end(self, signal):
        """The node's exit status. Another can then start afresh, in a new namespace."""
        self.rig.process.send_signal(signal)
        status = self.rig.process.wait(60)
        self.rig.move_on()
        return status

    def describe(self, *links):
        self._static.publish(tf_message([link(*each) for each in links]))
        return self

    def move(self, stamp, *links):
        self._sent |= {(stamp, *each[:2], *each[2][:3, 3]) for each in links}
        self._moving.publish(tf_message([link(*each, stamp) for each in links]))

    def show(self, result, stamp, frame="camera_optical", change=None, waits=True):
        data = serialised_features(replace(result, stamp=stamp, frame_id=frame))
        count, message = len(self.states), deserialize_message(data, Features)
        if change:
            change(message)
        self._features.publish(message)
        if waits:
            self.rig.wait(lambda: len(self.states) > count)

    def show_all(self, results, frame="camera_optical"):
        for index, result in enumerate(results):
            self.show(result, stamp_at(index), frame)

    def last(self, parent, child, stamp):
        """The node's link, once it has reached that stamp."""
        heard = self.ours
        self.rig.wait(lambda: (parent, child) in heard and heard[parent, child][-1][0] >= stamp)
        return heard[parent, child][-1][1]

    def odometry_at(self, stamp):
        return self._at(self.odometry, stamp)

    def pose_at(self, stamp):
        return pose_of(self._at(self.poses, stamp).pose.pose)

    def says(self, words):
        self.rig.wait(lambda: words in self.rig.diagnostics["message"])

    def _at(self, messages, stamp):
        return self.rig.wait(lambda: [each for each in messages if stamp_of(each) == stamp])[-1]

    def _note(self, message):
        for each in message.transforms:
            stamp, frames = stamp_of(each), (each.header.frame_id, each.child_frame_id)
            pose = ros_pose(each.transform.translation, each.transform.rotation)
            if (stamp, *frames, *pose[:3, 3]) not in self._sent:
                self.ours[frames].append((stamp, pose))
