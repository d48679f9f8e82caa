"""Messages of an IMU and of poses, for `write_bag`."""

import numpy as np

from support.files import Custom, transform


def imu(turn=None, force=None):
    """A part that is not given is marked as absent."""

    def make(kinds, header):
        parts = [kinds["geometry_msgs/msg/Quaternion"](0, 0, 0, 1), np.full(9, -1.0)]
        for value in (turn, force):
            vector = kinds["geometry_msgs/msg/Vector3"](*(value or (0, 0, 0)))
            parts += [vector, np.full(9, -1.0 * (value is None))]
        return kinds["sensor_msgs/msg/Imu"](header, *parts)

    return Custom(make)


def pose_message(kind, pose, child=""):
    def make(kinds, header):
        def geometry(name, *fields):
            return kinds[f"geometry_msgs/msg/{name}"](*fields)

        link = transform(kinds, pose)
        t, still = link.translation, geometry("Vector3", 0, 0, 0)
        plain = geometry("Pose", geometry("Point", t.x, t.y, t.z), link.rotation)
        uncertain = geometry("PoseWithCovariance", plain, np.zeros(36))
        twist = geometry("TwistWithCovariance", geometry("Twist", still, still), np.zeros(36))
        if kind == "Odometry":
            return kinds["nav_msgs/msg/Odometry"](header, child, uncertain, twist)
        fields = {"TransformStamped": (child, link), "PoseStamped": (plain,)}
        return geometry(kind, header, *fields.get(kind, (uncertain,)))

    return Custom(make)
