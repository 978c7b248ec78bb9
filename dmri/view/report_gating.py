"""The report's cards on gating: the two signals, what was left out, and the readouts in each frame."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np

from dmri.core.arrays import Array
from dmri.gating.beats import REGULAR
from dmri.records import Series

_WIDTH, _HEIGHT = 1000, 100  # of a plot, in its own units; the page stretches it
_LEFT_OUT = {
    "in_rejected_beats": "In rejected beats",
    "away_from_expiration": "Too far from expiration",
    "unlabelled": "In no frame",
}


def gating_section(series: Series) -> str:
    """HTML for a gated series, and nothing for any other. Slices after the first are folded away."""
    try:
        cards = [_cards(record) for record in series.gating.get("slices", ())]
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):  # anyone may have written the file
        return '<p class="warning">The record of the gating is damaged, and is not shown.</p>'
    if len(cards) == 1:
        return cards[0]
    return "".join(
        f"<details{'' if index else ' open'}><summary>Gating of slice {index}</summary>{card}</details>"
        for index, card in enumerate(cards)
    )


def _cards(record: Mapping[str, Any]) -> str:
    duration, counts = float(record["duration"]), np.array(record["counts"], int)
    span = f"{duration:.3g} s" if record["timed"] else "the scan"
    heart, breath = record.get("heart"), record.get("breath")
    rows, plots = [], []
    if heart:
        verdicts, numbers = np.unique(heart["verdicts"], return_counts=True)
        beats = ", ".join(f"{number} {verdict}" for verdict, number in zip(verdicts, numbers, strict=True))
        rows += [("Heart rate", _rate(heart)), ("Beats", beats)]
        plots.append(_heart_plot(heart, duration, span))
    if breath:
        rows.append(("Breathing rate", _rate(breath)))
        plots.append(_breath_plot(breath, duration, span))
    rows.append(("Readouts used", f"{counts.sum()} of {record['readouts']}"))
    rows += [(words, str(record[key])) for key, words in _LEFT_OUT.items() if record[key]]
    table = "".join(f"<tr><th>{name}</th><td>{escape(text)}</td></tr>" for name, text in rows)
    bars = "".join(
        _counts_plot(row, counts.max(), state if len(counts) > 1 else None) for state, row in enumerate(counts)
    )
    signals = f'<section class="card" style="flex-basis:100%"><h2>Gating signals</h2>{"".join(plots)}</section>'
    return (
        f'<div class="cards">{signals if plots else ""}'
        f'<section class="card"><h2>Gating</h2><table>{table}</table></section>'
        f'<section class="card"><h2>Readouts in each frame</h2>{bars}</section></div>'
    )


def _rate(rhythm: Mapping[str, Any]) -> str:
    rate = f"{rhythm['rate']:.0f} a minute" if rhythm["rate"] else "unknown"
    return f"{rate}, from {rhythm['source']}"


def _heart_plot(heart: Mapping[str, Any], duration: float, span: str) -> str:
    starts, lengths = (np.array(heart[key], float) * _WIDTH / duration for key in ("triggers", "lengths"))
    rejected = np.array(heart["verdicts"]) != REGULAR
    shapes = [
        _box(x, 0, width, _HEIGHT, "mark", 0.3) for x, width in zip(starts[rejected], lengths[rejected], strict=True)
    ]
    shapes += [_line([x, x], [0, _HEIGHT], "muted", 0.7) for x in starts]
    if "signal" in heart:
        shown = "The heart's signal"
        shapes.append(_line(np.array(heart["times"], float) * _WIDTH / duration, _heights(heart["signal"]), "accent"))
    else:
        seconds = np.array(heart["lengths"], float)
        shown = f"The length of each beat, from {1000 * seconds.min():.0f} to {1000 * seconds.max():.0f} ms,"
        shown = shown if heart["rate"] else "The length of each beat"
        steps = np.column_stack([starts, starts + lengths]).ravel()
        shapes.append(_line(steps, _HEIGHT * (1 - 0.9 * np.repeat(seconds, 2) / seconds.max()), "accent"))
    return _plot(shapes, f"{shown} over {span}. A line marks each trigger, and rejected beats are orange.")


def _breath_plot(breath: Mapping[str, Any], duration: float, span: str) -> str:
    caption = f"The depth of the breath over {span}, with expiration at the bottom."
    heights = _heights([*breath["signal"], breath.get("kept_below", 0)])
    shapes = [_line(np.array(breath["times"], float) * _WIDTH / duration, heights[:-1], "accent")]
    if "kept_below" in breath:
        shapes.insert(0, _box(0, heights[-1], _WIDTH, _HEIGHT - heights[-1], "accent", 0.2))
        caption += " Readouts in the blue band were kept."
    return _plot(shapes, caption)


def _counts_plot(counts: Array, most: int, state: int | None) -> str:
    step, heights = _WIDTH / len(counts), _HEIGHT * counts / max(most, 1)
    shapes = [_box(step * (index + 0.1), _HEIGHT - h, 0.8 * step, h, "accent", 0.8) for index, h in enumerate(heights)]
    listed = ", ".join(map(str, counts)) if len(counts) <= 40 else f"from {counts.min()} to {counts.max()}"
    return _plot(
        shapes,
        f"Readouts: {listed}" if state is None else f"Breathing state {state}: {listed}",
        100 if state is None else 36,
    )


def _heights(signal: Iterable[float]) -> Array:
    values = np.fromiter(signal, float)
    return np.asarray(_HEIGHT * (0.95 - 0.9 * (values - values.min()) / (np.ptp(values) or 1)))


def _plot(shapes: list[str], caption: str, pixels: int = 100) -> str:
    return (
        f'<figure style="margin-bottom:10px"><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none" '
        f'width="100%" height="{pixels}" role="img">{"".join(shapes)}</svg><figcaption>{caption}</figcaption></figure>'
    )


def _line(xs: Iterable[float], ys: Iterable[float], colour: str, width: float = 1.5) -> str:
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
    stroke = f"fill:none;stroke:var(--{colour});stroke-width:{width}"
    return f'<polyline points="{points}" style="{stroke}" vector-effect="non-scaling-stroke"/>'


def _box(x: float, y: float, width: float, height: float, colour: str, opacity: float) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}"'
    return f'<rect {place} style="fill:var(--{colour});opacity:{opacity}"/>'
