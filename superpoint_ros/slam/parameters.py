"""The back-end node's parameters, and the few of the front-end's that bear on it."""

from dataclasses import dataclass

from rclpy.node import Node

from superpoint_core.errors import InputError
from superpoint_core.programs.node_settings import NodeSettings, TransportSettings
from superpoint_core.programs.slam_settings import SlamSettings
from superpoint_core.sources.base import RigSettings
from superpoint_core.sources.calibration.rig import Calibration
from superpoint_core.sources.rigs import given_calibration
from superpoint_ros.overrides import given_parameters
from superpoint_ros.parameters import Parameters

_CAMERA_FILES = ("calibration", "right_calibration")


@dataclass(frozen=True)
class BackendParameters:
    settings: SlamSettings
    transport: TransportSettings
    cameras: Calibration | None  # a Kalibr file also says where the IMU is


def declare_parameters(node: Node) -> BackendParameters:
    own, frontends = SlamSettings.model_fields, NodeSettings.model_fields
    given = given_parameters(node, {*own, *frontends})  # the two may share a file
    kept = {name: value for name, value in given.items() if name in own or name not in frontends}
    settings = Parameters(node, SlamSettings, kept, own).settings
    transport = {name: value for name, value in given.items() if name.endswith("_reliability")}
    files = {name: value for name, value in given.items() if name in _CAMERA_FILES}
    cameras = None
    try:
        cameras = None if settings.imu == "off" else given_calibration(RigSettings.parse(files))
    except InputError as error:  # the front-end may run on another machine
        node.get_logger().warning(f"the IMU's mount is not taken from calibration: {error}")
    return BackendParameters(settings, TransportSettings.parse(transport, "parameters"), cameras)
