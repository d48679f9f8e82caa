"""The node's parameters. They live in the core so that `track --config` reads a node's file."""

from typing import Literal

from pydantic import Field

from superpoint_core.backends.vins import VinsSettings
from superpoint_core.engines.selection import EngineSettings
from superpoint_core.frame import Mode
from superpoint_core.frontend.pipeline import FrontendSettings
from superpoint_core.settings import Settings
from superpoint_core.sources.base import PairingSettings


class TransportSettings(Settings):
    mode: Mode = Field("mono", description="`stereo` adds `right/image`; `rgbd` adds `depth`.")
    image_transport: Literal["auto", "raw", "compressed"] = Field(
        "auto", description="`auto` takes what is published, raw first."
    )
    input_reliability: Literal["auto", "reliable", "best_effort"] = Field(
        "auto", description="`auto` matches the camera."
    )
    output_reliability: Literal["reliable", "best_effort"] = Field(
        "reliable", description="Of `features` and `matches`."
    )
    lossless: bool = Field(False, description="Queue frames instead of dropping them, for replay.")
    partner_timeout: float = Field(
        0.1, gt=0, le=10, description="Seconds that an image waits for its right or depth partner."
    )


class NodeSettings(VinsSettings, TransportSettings, PairingSettings, FrontendSettings):
    pass


FIXED_AT_START = frozenset(
    {"mask", "bit_depth"}.union(
        *(
            g.model_fields
            for g in (EngineSettings, TransportSettings, PairingSettings, VinsSettings)
        )
    )
)
