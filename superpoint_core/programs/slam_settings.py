"""The back-end node's parameters."""

from typing import Literal

from pydantic import Field

from superpoint_core.backends.selection import BackendSettings


class SlamSettings(BackendSettings):
    mode: Literal["auto", "mono", "stereo", "rgbd"] = Field(
        "auto", description="The front-end's; `auto` sees whether its features have depth."
    )
    lossless: bool = Field(False, description="Queue frames and wait for mapping, for replay.")
    map_frame: str = Field("map", min_length=1, description="Frame of the path and the map.")
    odom_frame: str = Field("odom", min_length=1, description="Frame of the odometry.")
    base_frame: str = Field(
        "", description="Frame whose pose is given; empty takes the camera's root in /tf_static."
    )
    publish_tf: bool = Field(True, description="Turn off if something else publishes `odom`.")
