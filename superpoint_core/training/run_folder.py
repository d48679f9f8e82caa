"""Keeps a resumed stage from mixing results made with different settings."""

import json
from pathlib import Path
from typing import Any

from superpoint_core.errors import InputError
from superpoint_core.files import read_text, write_atomically
from superpoint_core.training.ranks import Ranks

_RECORD = "settings.json"


def claim_folder(folder: Path, settings: dict[str, Any], ranks: Ranks) -> None:
    if ranks.leads:
        record_settings(folder, settings)
    ranks.wait_for_all()


def record_settings(folder: Path, settings: dict[str, Any]) -> None:
    """Record `settings` in `folder`, or check that they are the ones recorded there."""
    if (recorded := recorded_settings(folder)) is not None:
        if changed := _changed_keys(recorded, settings):
            raise InputError(
                f"{folder} was made with other settings ({', '.join(changed)}); "
                "choose another --out, or delete that folder to start the stage again"
            )
    else:
        record = json.dumps({"version": 1, "settings": settings}, indent=1)
        write_atomically(folder / _RECORD, record)


def recorded_settings(folder: Path) -> dict[str, Any] | None:
    if not (record := folder / _RECORD).exists():
        return None
    try:
        return dict(json.loads(read_text(record))["settings"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{record} is damaged or not ours; choose another --out") from error


def _changed_keys(recorded: dict[str, Any], current: dict[str, Any]) -> list[str]:
    # Only recorded keys count, so a setting added by a later release does not orphan a run.
    changed = []
    for key, value in recorded.items():
        if isinstance(value, dict) and isinstance(current.get(key), dict):
            changed += [f"{key}.{inner}" for inner in _changed_keys(value, current[key])]
        elif current.get(key) != value:
            changed.append(key)
    return changed
