"""From a folder to its layout: a known data set's, or plain folders of images."""

import re
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.frame import Mode
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.folders import indexed_sets, numbered_sets
from superpoint_core.sources.folders.layout import Layout, images_in, timed_layout
from superpoint_core.sources.folders.partners import holds_depth, partners_among
from superpoint_core.sources.folders.series import parallel_series

_DATA_SETS = (
    indexed_sets.euroc,
    indexed_sets.kitti,
    indexed_sets.tum,
    indexed_sets.openloris,
    numbered_sets.scannet,
    numbered_sets.replica,
    numbered_sets.tartanair,
    numbered_sets.seven_scenes,
)
_COLOUR = r"rgb|colou?r|images?|(rgb|colou?r)_?images?"
_DEPTHS = (r"aligned_depth\w*|depth_(aligned|registered)", r"depths?(_?(images?|maps?))?")
_RIGHT_OF = {"left": "right", "cam0": "cam1", "infra1": "infra2"}
_NOT_DEPTH = "is not one channel of 16-bit or floating-point depth"
_Series = dict[str, list[Path]]  # by a folder's name, or by the pattern of the files' names


def recognise(folder: Path, settings: SourceSettings) -> Layout:
    mode, named = _named_partners(folder, settings)
    layout = _data_set(folder, settings)
    # A folder that is named beside another may be part of a data set, which knows the depth unit.
    root = folder.resolve().parent
    beside = bool(named) and layout is None and named[0].resolve().is_relative_to(root)
    if beside and (whole := _data_set(root, settings)) and whole.images:
        layout = whole if whole.paths[0].is_relative_to(folder.resolve()) else None
    if layout is None:
        beside = beside and not named[0].resolve().is_relative_to(folder.resolve())
        layout = _plain(folder, root if beside else folder, named, settings)
    if not layout.images:
        raise InputError(f"{folder} has the layout of {layout.name}, but no images")
    if named:
        _replace_partners(layout, mode, named, settings)
    layout.ground_truths += [each / "groundtruth.txt" for each in (folder, root)[: 1 + beside]]
    return layout


def _replace_partners(
    layout: Layout, mode: Mode, named: list[Path], settings: SourceSettings
) -> None:
    own = next(filter(None, layout.partners.get(mode, ())), None)
    layout.partners = {mode: partners_among(layout, named, settings)}
    if own is None or own.parent.resolve() == named[0].parent.resolve():
        return
    if mode == "rgbd":  # such as a network's estimates, which suit the colour image
        layout.depth_camera = None
        if named[0].suffix.lower() != own.suffix.lower():
            layout.depth_unit = 0.0
    elif layout.calibration and not settings.calibration:
        layout.notes.append(
            f"the calibration of {layout.name} is for {own.parent}, not {named[0].parent}: "
            "give --calibration if that is another camera"
        )


def _data_set(folder: Path, settings: SourceSettings) -> Layout | None:
    return next(filter(None, (read(folder, settings) for read in _DATA_SETS)), None)


def _named_partners(folder: Path, settings: SourceSettings) -> tuple[Mode, list[Path]]:
    if settings.right_folder and settings.depth_folder:
        raise InputError("give --right-folder or --depth-folder, not both")
    mode: Mode = "stereo" if settings.right_folder else "rgbd"
    name = settings.right_folder or settings.depth_folder
    if not name or settings.mode not in ("auto", mode):
        return mode, []
    flag, path = f"--{'right' if mode == 'stereo' else 'depth'}-folder", Path(name).expanduser()
    # Inside the source first, so that one name serves several recordings.
    place = next((each for each in (folder / path, path) if each.is_dir()), None)
    if place is None:
        raise InputError(f"{flag}: {name} is not a folder, here or in {folder}")
    if place.resolve() == folder.resolve():
        raise InputError(f"{flag} names the source's own folder")
    if not (files := images_in(place, with_arrays=mode == "rgbd")):
        raise InputError(f"{flag}: {place} holds no images")
    if mode == "rgbd" and not any(map(holds_depth, files[:3])):
        raise InputError(f"{flag}: {files[0]} {_NOT_DEPTH}")
    return mode, files


def _plain(folder: Path, root: Path, named: list[Path], settings: SourceSettings) -> Layout:
    """`root` may hold the calibration and times too."""
    inner = sorted(p for p in folder.iterdir() if p.is_dir() and not p.name.startswith("."))
    others = {p.name.lower(): files for p in inner if (files := images_in(p, with_arrays=True))}
    others = {name: files for name, files in others.items() if not _is_same(files, named)}
    name, images = _first_camera(folder, others, bool(named))
    notes = []
    if series := parallel_series(images):
        own = [each for each in series if _partners_of(each, series, "depth")]
        if len(own) == 1:
            name, images, others = own[0], series[own[0]], series
        else:
            notes.append(
                f"the folder seems to hold several series "
                f"({', '.join(files[0].name for files in series.values())}), and all are read as "
                "one camera's frames; give a folder that holds one"
            )
    layout = timed_layout("a folder of images", images, _with_times(folder, root), settings)
    layout.notes += notes
    for place in dict.fromkeys((folder, root)):
        if layout.calibration is None:
            layout.take_own_calibration(place, settings)
    found = _partners_of(name, others, *(("depth",) if others is series else _DEPTHS))
    for mode, files in () if named or settings.mode == "mono" else found.items():
        try:
            layout.partners[mode] = partners_among(layout, files, settings)
        except InputError as error:
            layout.notes.append(f"not used: {error}")
    if name != "depth" and "depth" in others and not (named or found or settings.mode == "mono"):
        layout.notes.append(f"not used: {others['depth'][0]} {_NOT_DEPTH}")
    return layout


def _is_same(files: list[Path], named: list[Path]) -> bool:
    return bool(named) and files[0].resolve() == named[0].resolve()


def _with_times(folder: Path, root: Path) -> Path:
    return folder if any(folder.glob("time*s.txt")) else root


def _first_camera(folder: Path, inner: _Series, has_partner: bool) -> tuple[str, list[Path]]:
    """Its subfolder's name, and its images."""
    if "images" in inner:
        return "images", inner["images"]
    paired = [name for name in inner if "stereo" in _partners_of(name, inner)]
    names = paired or [name for name in inner if re.fullmatch(_COLOUR, name)]
    names = list(inner) if has_partner and len(inner) == 1 else names
    own = images_in(folder)
    # A plot or two beside the cameras' folders are not the recording.
    if len(names) == 1 and len(own) < max(1, len(inner[names[0]]) // 2):
        return names[0], inner[names[0]]
    if own:
        return "", own
    problem = f"{folder} holds no images, bag files or known data-set layout"
    if inner:
        listed = ", ".join(
            f"{files[0].parent} ({len(files)})" for files in list(inner.values())[:9]
        )
        problem += (
            f". These folders hold images: {listed}. Give one of them as the source, "
            "and perhaps another as --depth-folder or --right-folder"
        )
    raise InputError(problem)


def _partners_of(name: str, series: _Series, *depth_names: str) -> dict[Mode, list[Path]]:
    """The series whose names say that they are this one's right camera or depth."""
    found: dict[Mode, list[Path]] = {}
    for left, right in _RIGHT_OF.items():
        is_folder = "#" not in name  # cam0_#.png and cam1_#.png need not be a pair
        if left in name and (is_folder or left == "left") and name.replace(left, right) in series:
            found["stereo"] = series[name.replace(left, right)]
    for pattern in () if "depth" in name else depth_names:
        matches = re.search if "#" in name else re.fullmatch
        depths = [files for other, files in series.items() if matches(pattern, other)]
        if len(depths) == 1 and holds_depth(depths[0][0]):
            return found | {"rgbd": depths[0]}
    return found
