"""Lays out the photos of `photos.csv` from clones of the repositories that hold them.

python -m superpoint_core.training.manifest CLONES OUT
"""

import csv
import hashlib
import shlex
import subprocess
import sys
from argparse import ArgumentParser
from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np

from superpoint_core.errors import InputError
from superpoint_core.files import write_atomically
from superpoint_core.training.photos import shrunk

MANIFEST = Path(__file__).with_name("photos.csv")
_SHORT_SIDE = 480


def lay_out(manifest: Path, clones: Path, out: Path) -> list[str]:
    """Writes each photo that `out` lacks, in grey. Returns what kept any from being written."""
    wanted, problems = defaultdict(list), []
    with manifest.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            if not (out / row["file"]).exists():
                wanted[row["repository"]].append(row)
    for repository, rows in wanted.items():
        clone = clones / repository
        if not clone.is_dir():
            command = f"git clone --bare https://github.com/{repository} {shlex.quote(str(clone))}"
            problems.append(f"{len(rows)} photo(s) need: {command}")
            continue
        for row in rows:
            try:
                write_atomically(out / row["file"], _converted(clone, row))
            except InputError as error:
                problems.append(f"{row['file']}: {error}")
    return problems


def _converted(clone: Path, row: dict[str, str]) -> bytes:
    source = f"{row['commit']}:{row['path']}"
    found = subprocess.run(["git", "-C", clone, "cat-file", "blob", source], capture_output=True)
    if found.returncode:
        raise InputError(f"{clone} does not hold {source}")
    if hashlib.sha256(found.stdout).hexdigest() != row["sha256"]:
        raise InputError(f"{source} in {clone} has another checksum")
    image = cv2.imdecode(np.frombuffer(found.stdout, np.uint8), cv2.IMREAD_GRAYSCALE)
    assert image is not None  # the checksum vouches for it
    return cv2.imencode(Path(row["file"]).suffix, shrunk(image, _SHORT_SIDE))[1].tobytes()


def main() -> None:
    parser = ArgumentParser(description="Lays out the training photos. It downloads nothing.")
    parser.add_argument("clones", type=Path, help="a folder of git clones, as OWNER/NAME")
    parser.add_argument("out", type=Path, help="the folder to give as --images")
    options = parser.parse_args()
    if problems := lay_out(MANIFEST, options.clones, options.out):
        sys.exit("\n".join(problems))
    print(f"{options.out} holds every photo")


if __name__ == "__main__":
    main()
