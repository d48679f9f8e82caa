"""The settings that choose a back-end and say how it is run."""

from typing import Literal

from pydantic import Field

from superpoint_core.settings import Settings


class BackendSettings(Settings):
    backend: Literal["graph", "reference", "orbslam3"] = Field(
        "reference",
        description="`graph` maps and closes loops; `reference` is odometry; `orbslam3` is GPL.",
    )
    vocabulary: str = Field("", description="ORB-SLAM3: a vocabulary file for your own weights.")
    planar: bool = Field(
        False, description="The robot drives on a level floor: its z, roll and pitch are zero."
    )
