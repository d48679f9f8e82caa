"""Reading text as people save it, and writing files that are whole or absent."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from superpoint_core.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20
_SPREADSHEET_ERROR = re.compile(r"#(N/A|VALUE!|REF!|DIV/0!|NUM!|NAME\?)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        size = path.stat().st_size
        if size > limit:
            raise InputError(f"{path} holds {size:,} bytes; the limit is {limit:,}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except InputError:
        raise
    except ValueError as error:  # from a damaged list of files
        raise InputError(f"{str(path)!r} is not a file's name") from error


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The file's text with plain newlines, whatever byte-order mark it carries."""
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16; save it as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def read_rows(path: Path) -> list[tuple[int, list[str]]]:
    """Line number and fields of each data line; spaces, tabs, commas and semicolons separate."""
    rows = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if error := _SPREADSHEET_ERROR.match(line.lstrip('" ')):  # or it would pass for a comment
            raise InputError(f"{path}, line {number}: {error[0]} is a spreadsheet's error")
        if ";" in line and "," in line and not line.lstrip().startswith("#"):
            raise InputError(f"{path}, line {number}: write decimals with a point, not a comma")
        fields = line.partition("#")[0].translate({44: " ", 59: " ", 34: " "}).split()
        if fields:
            rows.append((number, fields))
    return rows


def parse_numbers(path: Path, line: int, fields: list[str], count: int) -> list[float]:
    try:
        numbers = [float(field) for field in fields]
    except ValueError:
        numbers = []
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(
            f"{path}, line {line}: expected {count} number(s) with decimal points, "
            f"found {' '.join(fields)[:80]!r}"
        )
    return numbers


def read_table(path: Path, columns: int) -> NDArray[np.float64]:
    rows = [parse_numbers(path, line, fields, columns) for line, fields in read_rows(path)]
    return np.array(rows, np.float64).reshape(-1, columns)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is completely written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield scratch
        with scratch.open("rb") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_atomically(path: Path, data: bytes | str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(data.encode() if isinstance(data, str) else data)


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "superpoint_ros"
