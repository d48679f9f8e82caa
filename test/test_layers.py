"""Imports point one way."""

import re

from support import ROOT

LAYERS = [
    ("native",),
    ("models", "geometry"),
    ("engines",),
    ("frontend", "sources"),
    ("slam",),
    ("backends", "exports"),
    ("evaluation", "training"),
    ("programs",),
    ("cli", "superpoint_ros"),
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
APART = [{"frontend", "sources"}, {"cli", "superpoint_ros"}]


def test_every_package_has_its_layer():
    core = ROOT / "superpoint_core"
    packages = {file.relative_to(core).parts[0] for file in core.glob("*/**/*.py")}
    assert packages == HEIGHT.keys() - {"superpoint_ros"}


def test_no_package_imports_from_above():
    wrong = []
    for name, height in HEIGHT.items():
        files = list((ROOT / ("superpoint_core" * (name != "superpoint_ros")) / name).rglob("*.py"))
        assert files
        for file in files:
            imports = re.findall(
                r"(?:from|import) superpoint_core(?:\.| import )(\w+)", file.read_text()
            )
            for used in imports:
                if HEIGHT.get(used, 0) > height or {name, used} in APART:
                    wrong.append(f"{file.relative_to(ROOT)} imports {used}")
    assert wrong == []
