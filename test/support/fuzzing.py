"""Seeded damage to files, and a bound on the memory that reading them may take."""

import re
import tracemalloc
from contextlib import contextmanager

_WORDS = [
    *b"nan inf -inf 1e999 1e308 -1e308 1e-320 0 -1 0.5 99999999999999999999999 4294967296".split(),
    *b"[] {} [[]] [[1],[2,3]] {a:1} null true ~ *a &a '' \"x\" : - , ; # \\ 2020-01-01 ..".split(),
    *(b"", b" ", b"\n", b"\t", b"\0", "é٣²".encode(), b"9" * 400, b"1" * 5000),
]
_LENGTHS = [b"\xff\xff\xff\xff", b"\xff\xff\xff\x3f", b"\0\0\0\x10", b"\0\0\0\0", b"\1\0\0\0"]
_TOKEN = re.compile(rb"[-+.\w]+|\[[^][]*\]")


def damaged_text(data, random):
    for _ in range(random.choice([1, 1, 2, 4])):
        tokens, lines = list(_TOKEN.finditer(data)), data.split(b"\n")
        kind, line = random.randrange(8), random.randrange(len(lines))
        if kind < 5 and tokens:
            token = random.choice(tokens)
            new = random.choice(tokens)[0] if kind == 0 else random.choice(_WORDS)
            data = data[: token.start()] + new + data[token.end() :]
        elif kind < 7:
            lines[line : line + 1] = [] if kind == 5 else [random.choice(lines), lines[line]]
            data = b"\n".join(lines)
        else:
            data = damaged_bytes(data, random)
    return data


def damaged_bytes(data, random):
    data = bytearray(data)
    for _ in range(random.choice([1, 1, 2, 8])):
        # Headers, where the lengths are, come first.
        place = random.randrange(min(len(data), random.choice([64, 512, len(data)])) or 1)
        kind = random.randrange(8)
        if kind < 3:
            data[place : place + 4] = random.choice(_LENGTHS)
        elif kind < 6:
            data[place : place + 1] = random.randbytes(1)
        else:
            data[place : place + random.randint(1, 16) if kind == 6 else None] = b""
    return bytes(data)


@contextmanager
def memory_within(limit):
    """Counts what Python and NumPy ask for, whether or not it is touched."""
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < limit, f"{peak:,} bytes were asked for"
