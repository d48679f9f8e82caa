"""Several replays side by side: one row a run, as text, CSV, JSON and a page."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from superpoint_core.evaluation.replay_report import MEANINGS
from superpoint_core.evaluation.report import FORMAT_VERSION, Link, Report, Table, to_json

_MEANINGS = MEANINGS | {
    "warnings": "How many things the run has warned of. Read them before you trust its figures.",
    "cpu_ms": "CPU time a frame, of the whole process: starting, reading and writing count too.",
}
_FIGURES: tuple[str, ...] = (
    "frames",
    "lost_frames",
    "localized_share",
    "maps",
    "loop_closures",
    "held",
    "ate_m",
)
_FIGURES += ("rpe_m", "rpe_degrees", "median_matches", "mean_track_length", "median_latency_ms")
_FIGURES += ("cpu_ms", "warnings")
_OF_ORB = ("lost_frames", "held", "ate_m")


@dataclass(frozen=True, kw_only=True)
class RunRow:
    source: str
    varied: dict[str, str]
    folder: Path  # relative to the table's files
    status: str  # done, failed, interrupted or not run
    error: str
    cpu_seconds: float | None
    summary: dict[str, Any]  # empty unless it is done
    has_report: bool

    def figures(self) -> dict[str, Any]:
        known, orb = dict(self.summary), self.summary.get("orb", {})
        if self.cpu_seconds and known.get("frames"):
            known["cpu_ms"] = round(1000 * self.cpu_seconds / known["frames"], 1)
        known["warnings"] = len(known["notes"]) if "notes" in known else None
        figures = {name: known.get(name) for name in _FIGURES}
        return figures | {f"orb_{name}": orb.get(name) for name in _OF_ORB}


class RunTable:
    def __init__(self, rows: Sequence[RunRow], varied: Sequence[str]) -> None:
        self.rows, self._varied = rows, varied
        figures = [row.figures() for row in rows]
        self._names = [name for name in figures[0] if any(f[name] is not None for f in figures)]

    def as_csv(self) -> str:
        records, text = list(map(self._record, self.rows)), io.StringIO()
        writer = csv.DictWriter(text, records[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(each | {"notes": "; ".join(each["notes"])} for each in records)
        return text.getvalue().encode(errors="replace").decode()

    def as_json(self) -> str:
        return to_json({"version": FORMAT_VERSION, "runs": list(map(self._record, self.rows))})

    def as_text(self) -> str:
        report = self.report()
        causes = [f"{row.folder}: {row.error}" for row in self.rows if row.error]
        tables = [table for table in report.tables if table.title.startswith(("Runs", "Means"))]
        return "\n".join([replace(report, tables=tables).as_text(), *causes])

    def report(self) -> Report:
        heads = [name.replace("_", " ") for name in self._names]
        runs = [
            [_link(row), *row.varied.values(), row.status, *map(row.figures().get, self._names)]
            for row in self.rows
        ]
        tables = [Table("Runs", ["source", *self._varied, "status", *heads], runs)]
        if means := self._means():
            title = "Means over the sources for which every run has the figure"
            tables.append(Table(title, [*self._varied, *heads], means))
        said = [
            [str(row.folder), text]
            for row in self.rows
            for text in filter(None, [row.error, *row.summary.get("notes", ())])
        ]
        if said:
            tables.append(Table("Errors and warnings", ["run", "message"], said, is_text=True))
        meanings = [
            [head, _MEANINGS.get(name, "The same figure, of the run with ORB beside ours.")]
            for head, name in zip(heads, self._names, strict=True)
        ]
        if meanings:
            tables.append(Table("The figures", ["figure", "meaning"], meanings, is_text=True))
        done = sum(row.status == "done" for row in self.rows)
        return Report("Comparison", [f"{done} of {len(self.rows)} runs are done."], {}, tables)

    def _record(self, row: RunRow) -> dict[str, Any]:
        figures = row.figures()
        return {
            "source": row.source,
            **row.varied,
            "status": row.status,
            **{name: figures[name] for name in self._names},
            "folder": str(row.folder),
            "error": row.error,
            "notes": row.summary.get("notes", []),
        }

    def _means(self) -> list[list[Any]]:
        """For each choice of settings. One that fails on a hard source must not gain by it."""
        grid = {(row.source, tuple(row.varied.values())): row.figures() for row in self.rows}
        sources, choices = (list(dict.fromkeys(keys)) for keys in zip(*grid, strict=True))
        if len(sources) < 2 or len(choices) < 2:
            return []
        means: list[list[Any]] = [list(choice) for choice in choices]
        for name in self._names:
            shared = [s for s in sources if all(grid[s, c][name] is not None for c in choices)]
            for mean, choice in zip(means, choices, strict=True):
                mean.append(fmean(grid[s, choice][name] for s in shared) if shared else None)
        return means


def _link(row: RunRow) -> Link | str:
    name = row.folder.parts[0]
    if row.status == "not run":
        return name
    return Link(name, str(row.folder / ("report.html" if row.has_report else "log.txt")))
