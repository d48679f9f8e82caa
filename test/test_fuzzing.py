"""A damaged file is read or refused with an `InputError`, in little memory.

`SUPERPOINT_FUZZ_ROUNDS=2000` makes a long run of it.
"""

import os
from contextlib import suppress
from random import Random

import pytest
from support.fuzz_targets import TARGETS, damaged
from support.fuzzing import memory_within

from superpoint_core import InputError

ROUNDS = int(os.environ.get("SUPERPOINT_FUZZ_ROUNDS", "12"))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # huge numbers overflow on their way out
@pytest.mark.parametrize("target", TARGETS)
def test_damaged_files(tmp_path, target):
    parse = TARGETS[target](tmp_path)
    parse()
    files = [path for path in sorted(tmp_path.rglob("*")) if path.is_file()]
    files = [path for path in files if path.suffix not in (".png", ".jpg")]  # those are OpenCV's
    for seed in range(ROUNDS):
        random = Random(f"{target} {seed}")
        path = random.choice(files)
        sound = path.read_bytes()
        path.write_bytes(damaged(path, sound, random))  # and it stays so if this fails
        with memory_within(2**26), suppress(InputError):
            parse()
        path.write_bytes(sound)
