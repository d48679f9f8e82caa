"""The node's parameters. `track --config` and `play --config` read a node's file too."""

from typing import Any, Literal

from pydantic import Field

from superpoint_core.engines.selection import EngineSettings
from superpoint_core.exports.vins import VinsSettings
from superpoint_core.frame import Mode
from superpoint_core.frontend.pipeline import FrontendSettings
from superpoint_core.settings import Settings
from superpoint_core.sources.base import RigSettings
from superpoint_core.sources.imu.settings import ImuSettings

_ALWAYS_DUMPED = {"depth_scale", "max_depth_step", "stereo_search", "bit_depth", "max_batch"}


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
    body_mask_file: str = Field(
        "body_mask.png", min_length=1, description="The PNG that the service `~/save_mask` writes."
    )


class NodeSettings(VinsSettings, TransportSettings, ImuSettings, RigSettings, FrontendSettings):
    @property
    def has_partner_topic(self) -> bool:
        return self.mode == "rgbd" or (self.mode == "stereo" and not self.side_by_side)


def from_first_release(values: dict[str, Any]) -> dict[str, Any]:
    """A full dump by the first release holds its default `depth_scale`, which nobody chose.

    It applied to integer images only, as today's default does; given, it would scale floats too.
    """
    is_dump = values.keys() >= _ALWAYS_DUMPED and "baseline" not in values
    return values | {"depth_scale": 0.0} if is_dump and values["depth_scale"] == 0.001 else values


FIXED_AT_START = frozenset(
    {"mask", "bit_depth"}.union(
        *(g.model_fields for g in (EngineSettings, TransportSettings, RigSettings, VinsSettings)),
        ImuSettings.model_fields,
    )
)


def unused_in_mode(settings: FrontendSettings, mode: Mode) -> list[str]:
    """The changed settings whose description starts with another mode's name."""
    others = {"mono": ("Stereo:", "RGB-D:"), "stereo": ("RGB-D:",), "rgbd": ("Stereo:",)}[mode]
    return [
        name
        for name, field in type(settings).model_fields.items()
        if (field.description or "").startswith(others) and settings.is_changed(name)
    ]
