"""What each back-end takes and prefers. No other code goes by a back-end's name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from superpoint_core.backends.orbslam.backend import OrbSlam
from superpoint_core.backends.orbslam.points import SUITED_SETTINGS
from superpoint_core.backends.protocol import Backend, MapUse, Rig
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.errors import InputError
from superpoint_core.frame import Mode
from superpoint_core.frontend.pipeline import FrontendSettings
from superpoint_core.slam.graph_slam import GraphSlam
from superpoint_core.slam.localisation import Localiser
from superpoint_core.slam.map_file import load_map
from superpoint_core.slam.odometry import Odometry


@dataclass(frozen=True, kw_only=True)
class BackendKind:
    open: Callable[[BackendSettings, Rig, bool, bool, MapUse | None], Backend]  # as `open_backend`
    modes: tuple[Mode, ...]  # the cameras that it takes
    own_settings: tuple[str, ...] = ()  # those of `BackendSettings` that not every back-end reads
    frontend_settings: Mapping[str, Any] = field(default_factory=dict)  # unless the user sets them
    repeats_lost_poses: bool = False  # in the file of `track --trajectory`
    has_stock_features: bool = False  # a report then compares with it as it comes
    keeps_map: bool = False  # that can be saved, extended and localised in


def _open_graph(
    settings: BackendSettings, rig: Rig, binary: bool, waits: bool, stored: MapUse | None
) -> Backend:
    if stored is None:
        return GraphSlam(binary, waits)
    loaded = load_map(stored.path, stored.weights_id)
    if not stored.localize:
        return GraphSlam(binary, waits, loaded)
    if not loaded.keyframes:
        raise InputError(f"the map {stored.path} is empty, so nothing can be found in it")
    return Localiser(binary, loaded)


BACKENDS = {
    "graph": BackendKind(open=_open_graph, modes=("stereo", "rgbd"), keeps_map=True),
    "reference": BackendKind(
        open=lambda settings, rig, binary, waits, stored: Odometry(binary),
        modes=("stereo", "rgbd"),
        repeats_lost_poses=True,
    ),
    "orbslam3": BackendKind(
        open=lambda settings, rig, binary, waits, stored: OrbSlam(rig, settings.vocabulary, waits),
        modes=("mono", "stereo", "rgbd"),
        own_settings=("vocabulary",),
        frontend_settings=SUITED_SETTINGS,
        has_stock_features=True,
    ),
}


def kind_of(settings: BackendSettings) -> BackendKind:
    return BACKENDS[settings.backend]


def backends_for(mode: Mode) -> str:
    return " or ".join(name for name, kind in BACKENDS.items() if mode in kind.modes)


def suited_to(backend: BackendSettings, frontend: FrontendSettings) -> FrontendSettings:
    return frontend.parse({**kind_of(backend).frontend_settings, **frontend.given()})


def open_backend(
    settings: BackendSettings, rig: Rig, binary: bool, waits: bool, stored: MapUse | None = None
) -> Backend:
    """`binary` says which descriptors to match. If it `waits`, it maps a frame before the next."""
    name, kind = settings.backend, kind_of(settings)
    for owner, other in BACKENDS.items():
        for setting in set(other.own_settings) - set(kind.own_settings):
            if settings.is_changed(setting):
                raise InputError(f"{setting} is for the back-end {owner}; {name} has none")
    if stored and not kind.keeps_map:
        keepers = " or ".join(name for name, kind in BACKENDS.items() if kind.keeps_map)
        raise InputError(f"the back-end {name} cannot use the map {stored.path}; {keepers} can")
    if not rig.has_depth and "mono" not in kind.modes:
        raise InputError(
            f"the back-end {name} needs stereo or RGB-D; {backends_for('mono')} takes one camera"
        )
    return kind.open(settings, rig, binary, waits, stored)
