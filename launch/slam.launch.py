"""Map with a camera: the front-end and a back-end.

ros2 launch superpoint_ros slam.launch.py mode:=rgbd map:=office.spmap rviz:=true
"""

from launch import LaunchDescription
from superpoint_ros.slam_launching import both_nodes


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(both_nodes(__file__, []))
