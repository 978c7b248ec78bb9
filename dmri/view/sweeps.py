"""The plot and the report of a sweep."""

import io
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from html import escape
from statistics import fmean
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure

from dmri.io.images.display import default_window
from dmri.records import Series
from dmri.view.notebook import data_address, movie_tag, plain_figure

Row: TypeAlias = Mapping[str, Any]

_ERROR_GAIN = 5
_MARKERS = "os^Dv<>ph*"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; margin: 2em; background: #fff; color: #111 }
table { border-collapse: collapse } td, th { padding: 2px 10px; text-align: left; border-bottom: 1px solid #ccc }
figure { display: inline-block; margin: 0 8px 12px 0; vertical-align: top; width: 256px }
figure img { display: block; width: 256px } body > img { max-width: 100% }
"""


def sweep_figure(rows: Sequence[Row], subject: str, new_figure: Callable[..., Figure] = plain_figure) -> Figure:
    """Patterns differ in colour and models in marker; with one pattern, the models take the colours."""
    figure = new_figure(figsize=(7.5, 4.2))
    axes = figure.subplots()
    curves: dict[tuple[str, str], dict[float, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if not row["error"]:
            curves[row["pattern"], row["model"]][row["accel"] or 0].append(row)
    patterns, models = (list(dict.fromkeys(names)) for names in zip(*curves, strict=True))
    for (pattern, model), points in curves.items():
        groups = [points[accel] for accel in sorted(points)]
        x, y = (np.array([fmean(row[name] for row in group) for group in groups]) for name in ("acceleration", "nrmse"))
        colour = f"C{patterns.index(pattern) if len(patterns) > 1 else models.index(model)}"
        label = f"{pattern}, {model}" if len(models) > 1 else pattern
        axes.plot(x, y, color=colour, marker=_MARKERS[models.index(model) % len(_MARKERS)], label=label)
        errors = [[row["nrmse"] for row in group] for group in groups]
        axes.vlines(x, list(map(min, errors)), list(map(max, errors)), color=colour)
    axes.set(xlabel="acceleration", ylabel="NRMSE", ylim=(0, None))
    axes.set_title(subject, parse_math=False)
    axes.grid(alpha=0.3)
    for text in figure.legend(loc="outside right upper", frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def sweep_page(rows: Sequence[Row], truth: Series, movies: Sequence[Series | None]) -> str:
    """One file with the plot, the table, and each result beside the truth. `movies` has an entry for each row."""
    plot = io.BytesIO()
    sweep_figure(rows, truth.name).savefig(plot, format="png", dpi=110)
    title = escape(f"Sweep on {truth.name or 'images'}")
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>
<h1>{title}</h1>
<p>Each run is a simulated scan, reconstructed and scored against the truth. A lower NRMSE is better.</p>
<img alt="NRMSE against acceleration" src="{data_address("png", plot.getvalue())}">
<h2>Results side by side</h2>
<p>These are the middle slice and the first seed, all in one window. Below each result is its difference from the
truth, {_ERROR_GAIN} times brighter.</p>
{_gallery(rows, truth, movies)}
<h2>Every run</h2>
{_table(rows)}
</html>
"""


def _gallery(rows: Sequence[Row], truth: Series, movies: Sequence[Series | None]) -> str:
    window = default_window(truth.images)
    by_accel = defaultdict(list)
    for row, movie in zip(rows, movies, strict=True):
        if movie is not None:
            error = replace(movie, images=_ERROR_GAIN * np.abs(movie.images - truth.images))
            caption = escape(f"{row['pattern']}, {row['model']}: NRMSE {row['nrmse']:.4f}")
            by_accel[row["accel"]].append(_figure(movie_tag(movie, window) + movie_tag(error, window), caption))
    true_figure = _figure(movie_tag(truth, window), "the truth")
    headings = {accel: "" if accel is None else f"<h3>Acceleration {accel:g}</h3>" for accel in by_accel}
    return "\n".join(
        f"{headings[accel]}<div>{true_figure}{''.join(figures)}</div>" for accel, figures in by_accel.items()
    )


def _figure(images: str, caption: str) -> str:
    return f"<figure>{images}<figcaption>{caption}</figcaption></figure>"


def _table(rows: Sequence[Row]) -> str:
    names = [name for name in max(rows, key=len) if any(row.get(name) not in ("", None) for row in rows)]

    def cell(value: object) -> str:
        return f"<td>{escape(f'{value:.4g}' if isinstance(value, float) else str(value))}</td>"

    body = "\n".join(f"<tr>{''.join(cell(row.get(name, '')) for name in names)}</tr>" for row in rows)
    return f"<table><tr>{''.join(f'<th>{name}</th>' for name in names)}</tr>\n{body}</table>"
