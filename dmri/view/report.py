"""One HTML file that works offline. All text from the data is escaped, and only the page's own script may run."""

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

from dmri.core.arrays import Array
from dmri.core.notes import collecting, emit_warnings
from dmri.records import Run, Series
from dmri.scoring import matched, measure
from dmri.version import __version__
from dmri.view.diagnostics import MOST_COILS
from dmri.view.report_data import report_data
from dmri.view.report_gating import gating_section
from dmri.view.report_verdict import verdict_section

_MOST_RUNS = 64


def write_report(path: Path, series: Series, *, reference: Series | None) -> None:
    volumes = {"images": series.slices}
    if series.zero_filled is not None:
        volumes["zero_filled"] = matched(Series(series.zero_filled), series).slices
    if reference is not None:
        with collecting() as doubts:
            truth = matched(reference, series)
        emit_warnings(doubts)
        volumes["reference"], series = truth.slices, replace(series, notes=(*series.notes, *doubts))
    script = _resource("charts.js") + _resource("report.js")
    page = Template(_resource("report.html")).substitute(
        name=escape(series.name or "Image series"),
        summary=escape(_summary(series)),
        figures="".join(f"<div><dt>{name}</dt><dd>{text}</dd></div>" for name, text in _figures(series, volumes)),
        gating=gating_section(series),
        verdict=verdict_section(series),
        tables=_tables(series),
        most_coils=MOST_COILS,
        version=__version__,
        data=json.dumps(report_data(series, volumes), separators=(",", ":")).replace("<", "\\u003c"),
        style=_resource("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    path.write_bytes(page.encode(errors="replace"))  # a file's name need not be valid Unicode


def _resource(name: str) -> str:
    return (files("dmri.view") / "page" / name).read_text("utf-8")


def _summary(series: Series) -> str:
    ny, nx = series.images.shape[-2:]
    sizes = {"frame": series.frame_count, "slice": series.slice_count}
    counts = [f"1 {noun}" if count == 1 else f"{count} {noun}s" for noun, count in sizes.items()]
    return " · ".join([f"{ny} x {nx}", *counts, series.geometry.describe()])


def _figures(series: Series, volumes: Mapping[str, Array]) -> list[tuple[str, str]]:
    """The headline numbers, over all slices."""
    figures = []
    if series.trajectory is not None:
        taken = series.trajectory.shape[-3] * (1 if series.mask is None else series.mask.mean())
        figures.append(("Readouts a frame", f"{taken:.3g}"))
    elif series.mask is not None and series.mask.any():
        figures.append(("Acceleration", f"{1 / series.mask.mean():.1f}"))
    if series.runs:
        figures.append(("Iterations", str(max(run.iterations for run in series.runs))))
    if "reference" in volumes and volumes["reference"].any():
        scores = measure(volumes["images"], volumes["reference"])
        figures += [("NRMSE", f"{scores.nrmse:.3f}"), ("PSNR", f"{scores.psnr:.1f} dB"), ("SSIM", f"{scores.ssim:.3f}")]
        if "zero_filled" in volumes:
            error = measure(volumes["zero_filled"], volumes["reference"], ssim=False).nrmse
            figures.append(("Zero-filled NRMSE", f"{error:.3f}"))
    return figures


def _tables(series: Series) -> str:
    unit = "slice" if series.has_run_per_slice else "plane"
    each = [_run_rows(run) for run in series.runs[:_MOST_RUNS]]
    runs = [(f"{unit} {index}", "; ".join(map(" ".join, rows))) for index, rows in enumerate(each)]
    tables: dict[str, list[tuple[str, str]]] = {
        "Settings": [(str(name).replace("_", " "), _plain(value)) for name, value in series.settings.items()],
        "Solver": each[0] if len(each) == 1 else runs,
        "Notes": [("", note) for note in series.notes if not note.is_warning],
        "Patient and study": list(series.identifiers.items()),
    }
    return "".join(_table(title, rows) for title, rows in tables.items() if rows)


def _run_rows(run: Run) -> list[tuple[str, str]]:
    weights = [(f"{name} weight", f"{weight:.4g}") for name, weight in run.weights.items()]
    stop = f"after {run.iterations} iterations: {run.stop_reason}"
    return [*weights, ("scale", f"{run.scale:.4g}"), ("noise", f"{run.noise:.3g}"), ("stopped", stop)]


def _plain(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {_plain(item)}" for name, item in value.items()) or "automatic"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "automatic" if value is None else str(value)


def _table(title: str, rows: Iterable[tuple[str, str]]) -> str:
    cells = ((f"<th>{escape(name)}</th>" if name else "") + f"<td>{escape(str(text))}</td>" for name, text in rows)
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    return f'<section class="card"><h2>{title}</h2><div class="rows"><table>{body}</table></div></section>'
