"""An evaluation's outcome, shown three ways: terminal tables, JSON and one HTML file."""

import base64
import io
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from itertools import zip_longest
from typing import Any, NamedTuple
from urllib.parse import quote

import cv2
import numpy as np

from superpoint_core.arrays import Array

FORMAT_VERSION = 1
TRUTH = "ground truth"
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;max-width:70rem;margin:2rem auto;padding:0 1rem;color:#222}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:.25rem .8rem;text-align:right;border-bottom:1px solid #ddd}
th:first-child,td:first-child,.meaning,.text th,.text td{text-align:left}
.meaning{color:#666;font-size:.9em}
.wide{overflow-x:auto}code{background:#f0f0f0;padding:0 .2em}
figure{display:inline-block;margin:.5rem}img{max-width:100%}h2{font-size:1.1rem;margin-top:2rem}
"""


class Link(NamedTuple):
    text: str
    path: str  # relative to the page


@dataclass
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    meanings: Sequence[str] = ()  # of each row, for the page
    is_text: bool = False  # and so aligned to the left


@dataclass
class Plot:
    title: str
    x_label: str
    y_label: str
    curves: dict[str, tuple[Any, Any]]
    equal_axes: bool = False


@dataclass
class Report:
    title: str
    protocol: list[str]
    data: dict[str, Any]
    tables: list[Table] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    pictures: list[tuple[str, Array]] = field(default_factory=list)
    view: str = ""  # HTML that goes before the tables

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
        body += [f"<p>{_html_text(line)}</p>" for line in self.protocol]
        body += [self.view, *map(_html_table, self.tables)]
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
    value = value.text if isinstance(value, Link) else _plain(value)
    if isinstance(value, float):
        if 0 < abs(value) < 0.001:  # not to be taken for none at all
            return f"{value:.4f}"
        return f"{value:.3f}" if abs(value) < 10 else f"{value:.1f}"
    return "n/a" if value is None else str(value)


def _html_text(text: str) -> str:
    return re.sub("`([^`]+)`", r"<code>\1</code>", escape(text))


def _html_table(table: Table) -> str:
    rows = [_html_row("th", table.columns, "meaning" * bool(table.meanings))]
    rows += [_html_row("td", *row) for row in zip_longest(table.rows, table.meanings)]
    opening = f'<h2>{_html_text(table.title)}</h2><div class="wide{" text" * table.is_text}">'
    return f"{opening}<table>{''.join(rows)}</table></div>"


def _html_row(tag: str, values: Sequence[Any], meaning: str | None) -> str:
    cells = []
    for value in values:
        text = _html_text(_cell(value))
        if isinstance(value, Link):
            text = f'<a href="{quote(value.path, errors="replace")}">{text}</a>'
        cells.append(f"<{tag}>{text}</{tag}>")
    cells += [f'<{tag} class="meaning">{_html_text(meaning)}</{tag}>'] if meaning else []
    return f"<tr>{''.join(cells)}</tr>"


def _figure(caption: str, kind: str, data: bytes) -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    image = f'<img alt="{escape(caption.replace("`", ""))}" src="{source}">'
    return f"<figure>{image}<figcaption>{_html_text(caption)}</figcaption></figure>"


def curve_colours(plots: Sequence[Plot]) -> dict[str, str]:
    """One for each name, whichever plots it is in."""
    names = dict.fromkeys(name for plot in plots for name in plot.curves if name != TRUTH)
    return {name: f"C{index}" for index, name in enumerate(names)} | {TRUTH: "black"}


def _isolated(values: Any) -> list[int]:
    """Those with a gap on either side, which a line would not show."""
    known = np.pad(np.isfinite(np.asarray(values, float)), 1)
    return list(np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:]))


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
            for name, (x, y) in plot.curves.items():
                marked = None if len(x) < 30 else _isolated(y)
                axes.plot(x, y, ".-", markevery=marked, label=name, color=colours[name])
            if plot.equal_axes:
                axes.set_aspect("equal", "datalim")
            axes.grid(alpha=0.3)
            axes.legend(fontsize="small")
        data = io.BytesIO()
        figure.savefig(data, format="png", dpi=100)
    return data.getvalue()
