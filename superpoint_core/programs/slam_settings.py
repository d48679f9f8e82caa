"""The back-end node's parameters."""

import re
from typing import Literal

from pydantic import Field, field_validator, model_validator

from superpoint_core.backends.selection import BackendSettings
from superpoint_core.sources.imu.settings import ImuSettings


class SlamSettings(ImuSettings, BackendSettings):
    mode: Literal["auto", "mono", "stereo", "rgbd"] = Field(
        "auto", description="The front-end's; `auto` sees whether its features have depth."
    )
    lossless: bool = Field(False, description="Queue frames and wait for mapping, for replay.")
    map: str = Field("", description="Map file: extended if it exists, and saved as the map grows.")
    localize: bool = Field(False, description="Only find the robot in `map`, and never change it.")
    map_save_period: float = Field(
        60.0,
        ge=0,
        description="Seconds between saves of `map`; 0 saves only on request and at exit.",
    )
    map_frame: str = Field("map", min_length=1, description="Frame of the path and the map.")
    odom_frame: str = Field("odom", min_length=1, description="Frame of the odometry.")
    base_frame: str = Field(
        "", description="Frame whose pose is given; empty takes the robot's top frame in tf."
    )
    publish_tf: bool = Field(True, description="Turn off to publish no tf at all.")
    publish_map_tf: bool = Field(True, description="`map` → `odom`, unless another node does.")
    publish_odom_tf: bool = Field(True, description="`odom` → the base, unless another node does.")
    transform_tolerance: float = Field(
        0.3,
        ge=0,
        le=10,
        description="Seconds by which `map` → another node's `odom` is post-dated.",
    )
    tf_namespace: str = Field(
        "", description="Where `tf` and `tf_static` are, such as `/`; empty looks for the camera."
    )

    @field_validator("map_frame", "odom_frame", "base_frame")
    @classmethod
    def _without_slash(cls, frame: str) -> str:
        return frame.lstrip("/")  # as tf2 reads it

    @field_validator("tf_namespace")
    @classmethod
    def _is_namespace(cls, name: str) -> str:
        if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", name, re.ASCII):
            raise ValueError(f"{name!r} is not a ROS namespace")
        return name

    @model_validator(mode="after")
    def _has_its_map(self) -> "SlamSettings":
        if self.localize and not self.map:
            raise ValueError("localising needs map: the file to localise in")
        return self

    @model_validator(mode="after")
    def _frames_differ(self) -> "SlamSettings":
        if not self.map_frame or not self.odom_frame:
            raise ValueError("map_frame and odom_frame need names")
        if self.publish_tf and len({self.map_frame, self.odom_frame, self.base_frame}) < 3:
            raise ValueError("map_frame, odom_frame and base_frame must differ in tf")
        return self
