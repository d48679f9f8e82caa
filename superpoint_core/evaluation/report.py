"""An evaluation's outcome, shown three ways: terminal tables, JSON and one HTML file."""

import base64
import io
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from itertools import zip_longest
from typing import Any

import cv2
import numpy as np

from superpoint_core.arrays import Array

FORMAT_VERSION = 1
TRUTH = "ground truth"
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;max-width:70rem;margin:2rem auto;padding:0 1rem;color:#222}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:.25rem .8rem;text-align:right;border-bottom:1px solid #ddd}
th:first-child,td:first-child,.meaning{text-align:left}.meaning{color:#666;font-size:.9em}
figure{display:inline-block;margin:.5rem}img{max-width:100%}h2{font-size:1.1rem;margin-top:2rem}
"""


@dataclass
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    meanings: Sequence[str] = ()  # of each row, for the page


@dataclass
class Plot:
    title: str
    x_label: str
    y_label: str
    curves: dict[str, tuple[Any, Any]]
    equal_axes: bool = False
    dots: tuple[Any, Any] | None = None  # drawn behind the curves


@dataclass
class Report:
    title: str
    protocol: list[str]
    data: dict[str, Any]
    tables: list[Table] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    pictures: list[tuple[str, Array]] = field(default_factory=list)

    def as_text(self) -> str:
        parts = ["\n".join([self.title, *self.protocol])]
        for table in self.tables:
            cells = [[_cell(value) for value in row] for row in (table.columns, *table.rows)]
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            lines = (
                "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
                for row in cells
            )
            parts.append("\n".join([table.title, *lines]))
        return "\n\n".join(parts)

    def as_json(self) -> str:
        return to_json({"version": FORMAT_VERSION, "protocol": self.protocol, **self.data})

    def as_html(self) -> str:
        body = [f"<h1>{escape(self.title)}</h1>"]
        body += [f"<p>{escape(line)}</p>" for line in self.protocol]
        for table in self.tables:
            rows = [_html_row("th", table.columns)]
            rows += [_html_row("td", *row) for row in zip_longest(table.rows, table.meanings)]
            body.append(f"<h2>{escape(table.title)}</h2><table>{''.join(rows)}</table>")
        try:
            colours = curve_colours(self.plots)
            body += [_figure(plot.title, "png", plot_png([plot], colours)) for plot in self.plots]
        except ImportError as error:
            body.append(
                f"<p>The plots need the [eval] extra's matplotlib ({escape(str(error))}).</p>"
            )
        for caption, image in self.pictures:
            body.append(_figure(caption, "jpeg", cv2.imencode(".jpg", image)[1].tobytes()))
        head = f'<meta charset="utf-8"><title>{escape(self.title)}</title><style>{_STYLE}</style>'
        page = (
            f'<!doctype html><html lang="en"><head>{head}</head><body>{"".join(body)}</body></html>'
        )
        return page.encode(errors="replace").decode()


def to_json(data: Any) -> str:
    return json.dumps(_plain(data), indent=1, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    """Built-in types only, with null for a figure that could not be measured."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> str:
    value = _plain(value)
    if isinstance(value, float):
        return f"{value:.3f}" if abs(value) < 10 else f"{value:.1f}"
    return "-" if value is None else str(value)


def _html_row(tag: str, values: Sequence[Any], meaning: str | None = None) -> str:
    cells = "".join(f"<{tag}>{escape(_cell(value))}</{tag}>" for value in values)
    explained = f'<td class="meaning">{escape(meaning)}</td>' if meaning else ""
    return f"<tr>{cells}{explained}</tr>"


def _figure(caption: str, kind: str, data: bytes) -> str:
    source, text = f"data:image/{kind};base64,{base64.b64encode(data).decode()}", escape(caption)
    return f'<figure><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>'


def curve_colours(plots: Sequence[Plot]) -> dict[str, str]:
    """One for each name, whichever plots it is in."""
    names = dict.fromkeys(name for plot in plots for name in plot.curves if name != TRUTH)
    return {name: f"C{index}" for index, name in enumerate(names)} | {TRUTH: "black"}


def plot_png(plots: Sequence[Plot], colours: dict[str, str] | None = None) -> bytes:
    """Up to three plots a row."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    colours = colours or curve_colours(plots)
    columns, rows = min(len(plots), 3), -(-len(plots) // 3)
    with rc_context({"text.parse_math": False}):
        figure = Figure((5 * columns, 3.6 * rows), layout="constrained")
        for index, plot in enumerate(plots, start=1):
            axes = figure.add_subplot(
                rows, columns, index, xlabel=plot.x_label, ylabel=plot.y_label
            )
            if plot.dots:
                axes.plot(*plot.dots, ".", color="0.7", markersize=1.5)
            for name, (x, y) in plot.curves.items():
                axes.plot(x, y, ".-" if len(x) < 30 else "-", label=name, color=colours[name])
            if plot.equal_axes:
                axes.set_aspect("equal", "datalim")
            axes.grid(alpha=0.3)
            axes.legend(fontsize="small")
        data = io.BytesIO()
        figure.savefig(data, format="png", dpi=100)
    return data.getvalue()
