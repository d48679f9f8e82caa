"""Imports point one way."""

import re

from support import ROOT

LAYERS = [
    ("models", "geometry"),
    ("engines",),
    ("frontend", "sources"),
    ("backends", "exports"),
    ("evaluation", "training"),
    ("programs",),
    ("cli", "superpoint_ros"),
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
APART = [{"frontend", "sources"}, {"cli", "superpoint_ros"}]


def test_no_package_imports_from_above():
    wrong = []
    for name, height in HEIGHT.items():
        files = list((ROOT / ("superpoint_core" * (name != "superpoint_ros")) / name).rglob("*.py"))
        assert files
        for file in files:
            for used in re.findall(r"from superpoint_core\.(\w+)", file.read_text()):
                if HEIGHT.get(used, 0) > height or {name, used} in APART:
                    wrong.append(f"{file.relative_to(ROOT)} imports {used}")
    assert wrong == []
