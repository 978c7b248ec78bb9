"""Regenerate Tables I and II and Figures 1 to 3 of "Matrix Recovery using Split Bregman", beside the paper's values.

    python scripts/paper_experiments.py --trials 100 -o results    everything, as in the paper (hours)
    python scripts/paper_experiments.py --times-only               Table I and the time to 1e-3, with runs cut at 3 s

Each trial draws a 250 x 250 product of uniform [0, 1) factors for each cell, and gives it to all the methods in turn.
Times are process CPU seconds on one BLAS thread. The report and figures are rewritten after each trial.
"""

import argparse
import itertools
import math
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dmri.core.arrays import Array
from dmri.recovery import complete

SIZE, GOAL, CUT_SECONDS = 250, 1e-3, 3.0
RANKS, RATIOS = (5, 10, 20, 30, 40), (0.2, 0.4, 0.6, 0.8)
TABLE_I_RANKS, TABLE_I_RATIOS = (40, 30, 20), (0.2, 0.4)
FIGURE_RANKS = (5, 10, 30)

OURS, NON_CONVEX, TUNED_FPC = "default", "p = 0", "tuned FPC"
METHODS: dict[str, dict[str, Any]] = {
    OURS: {},
    "FPC": {"method": "fpc", "weight": 0.01},
    "SVT": {"method": "svt", "weight": 5 * SIZE},
    "MSB": {"method": "paper"},
    NON_CONVEX: {"p": 0.0},
    TUNED_FPC: {"method": "fpc", "weight": 0.01, "tolerance": 1e-2},
}
TABLE_I_METHODS = ("FPC", "SVT", "MSB", OURS)
TABLE_II_METHODS = (*TABLE_I_METHODS, NON_CONVEX)
RACERS = (OURS, "FPC", "SVT", TUNED_FPC)

# As published, by method and rank, along the sampling ratios.
PAPER_SECONDS = {
    "FPC": {40: (46.4, 338.7), 30: (38.8, 189.7), 20: (34.12, 21.9)},
    "SVT": {40: (447.2, 372.6), 30: (406, 179.3), 20: (342, 31.7)},
    "MSB": {40: (32.8, 34.1), 30: (26.5, 44.2), 20: (20.7, 63.3)},
}
PAPER_ERRORS = {
    "FPC": {
        5: (5.1e-4, 2.2e-4, 1e-4, 8.5e-5),
        10: (1.67e-2, 2e-4, 8.99e-5, 6.31e-5),
        20: (4.19e-2, 2.1e-4, 7.31e-5, 4.74e-5),
        30: (4.39e-2, 4.3e-3, 6.98e-5, 4.11e-5),
        40: (4.4e-2, 1.5e-2, 7.44e-5, 3.04e-5),
    },
    "SVT": {
        5: (1.6e-3, 2.1e-4, 1.1e-4, 1.01e-4),
        10: (8.8e-3, 6e-4, 1e-4, 1e-4),
        20: (7.19e-2, 2.3e-3, 4.3e-4, 1.3e-4),
        30: (8.06e-2, 1.18e-2, 1.1e-3, 2.1e-4),
        40: (8.5e-2, 2.78e-2, 2.1e-3, 1.6e-4),
    },
    "MSB": {
        5: (6.1e-6, 4.15e-7, 1.06e-7, 5.27e-8),
        10: (2.45e-4, 4.58e-7, 5.89e-8, 5.43e-8),
        20: (1.81e-2, 7.09e-6, 6.96e-6, 1.28e-6),
        30: (4.33e-2, 7.42e-4, 9.43e-6, 1.80e-6),
        40: (4.1e-2, 4.4e-3, 3.58e-5, 1.78e-5),
    },
}


@dataclass(frozen=True)
class Run:
    """One method on one matrix. The costs to the goal are infinite if the error never fell below GOAL."""

    error: float
    seconds: float
    seconds_to_goal: float
    iterations_to_goal: float
    stop_reason: str


Runs = dict[tuple[str, int, float], list[Run]]


def draw(rank: int, ratio: float, trial: int) -> tuple[Array, Array]:
    rng = np.random.default_rng([trial, rank, round(1000 * ratio)])
    truth = np.asfortranarray(rng.random((SIZE, rank)) @ rng.random((rank, SIZE)))
    return truth, rng.permutation(SIZE * SIZE).reshape(SIZE, SIZE) < round(ratio * SIZE * SIZE)


def run(method: str, truth: Array, mask: Array, most_seconds: float, racing: bool = False) -> Run:
    """Run to the method's own end, or in a race to the goal, for at most `most_seconds`."""
    size, to_goal, counter = np.linalg.norm(truth), (math.inf, math.inf), itertools.count(1)
    start = time.process_time()

    def watch(matrix: Array) -> bool:
        nonlocal to_goal
        seconds, iterations = time.process_time() - start, next(counter)
        if np.linalg.norm(matrix - truth) < GOAL * size:
            to_goal = min(to_goal, (seconds, iterations))
        return seconds > most_seconds or (racing and to_goal[0] < math.inf)

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the tables mark these runs
        result = complete(np.where(mask, truth, np.nan), callback=watch, **METHODS[method])
    seconds = time.process_time() - start
    return Run(float(np.linalg.norm(result.matrix - truth) / size), seconds, *to_goal, result.stop_reason)


def run_cell(rank: int, ratio: float, trial: int, times_only: bool) -> dict[str, Run]:
    truth, mask = draw(rank, ratio, trial)
    in_table_one = rank in TABLE_I_RANKS and ratio in TABLE_I_RATIOS
    in_full = TABLE_II_METHODS if not times_only else TABLE_I_METHODS if in_table_one else ()
    cut = CUT_SECONDS if times_only else math.inf
    runs = {method: run(method, truth, mask, cut) for method in in_full}
    for method in RACERS:
        if method not in runs and (method == OURS or runs[OURS].seconds_to_goal < math.inf):
            if times_only and "FPC" in runs:
                cut = min(cut, runs["FPC"].seconds_to_goal)  # only the fastest rival counts
            runs[method] = run(method, truth, mask, cut, racing=True)
    return runs


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def comparison(runs: Runs, quantity: str, methods: Sequence[str], ranks: Sequence[int], ratios: Sequence[float]) -> str:
    """Means of "seconds" or "error", with the paper's values in brackets."""
    published: dict[str, Any] = PAPER_ERRORS if quantity == "error" else PAPER_SECONDS

    def entry(method: str, rank: int, ratio: float) -> str:
        cell = runs[method, rank, ratio]
        mean, reasons = fmean(getattr(one, quantity) for one in cell), {one.stop_reason for one in cell}
        text = f"{mean:.1e}" if quantity == "error" else f"{mean:.1f}"
        if "callback" in reasons:
            text = f">{text}"
        text += "".join(mark for reason, mark in (("iteration limit", "†"), ("diverged", "‡")) if reason in reasons)
        if method not in published:
            return text
        return f"{text} ({published[method][rank][ratios.index(ratio)]:{'.1e' if quantity == 'error' else 'g'}})"

    cells = itertools.product(ranks, ratios)
    return markdown(["Rank", "Ratio", *methods], ([*cell, *(entry(name, *cell) for name in methods)] for cell in cells))


def race(runs: Runs) -> str:
    """Mean costs to the goal, in the cells where the default and FPC or SVT reach it in every trial."""

    def costs(quantity: str, cell: tuple[int, float]) -> list[float]:
        return [fmean([getattr(one, quantity) for one in runs[method, *cell]] or [math.inf]) for method in RACERS]

    rows, speedups = [], []
    for cell in itertools.product(RANKS, RATIOS):
        ours, fpc, svt, tuned = seconds = costs("seconds_to_goal", cell)
        if max(ours, min(fpc, svt)) < math.inf:
            counts = costs("iterations_to_goal", cell)
            speedups.append((min(fpc, svt) / ours, min(counts[1:3]) / counts[0], min(fpc, svt, tuned) / ours))
            times = (f"{value:.2f}" if value < math.inf else "-" for value in seconds)
            rows.append([*cell, *times, f"{speedups[-1][0]:.1f}"])
    if not rows:
        return "No cell was solved by both sides."
    in_time, in_iterations, over_tuned = map(geometric_mean, zip(*speedups, strict=True))
    return (
        f"{markdown(['Rank', 'Ratio', *RACERS, 'Speed-up'], rows)}\n\n"
        f"Speed-up over the faster of FPC and SVT, as a geometric mean of these {len(rows)} cells: {in_time:.2f} "
        f"({in_iterations:.2f} in iterations). With tuned FPC as a third rival: {over_tuned:.2f}."
    )


def worst_non_convex(runs: Runs) -> str:
    cells = [(rank, ratio) for rank in RANKS for ratio in RATIOS if ratio * SIZE**2 > rank * (2 * SIZE - rank)]
    worst = max(one.error for cell in cells for one in runs[NON_CONVEX, *cell])
    return (
        f"Largest error of p = 0 in any trial of the {len(cells)} cells with more samples than unknowns: {worst:.1e}."
    )


def report(runs: Runs, trials: int, times_only: bool) -> str:
    parts = [
        f"Trials: {trials}. In brackets, the paper's values. † a run hit its iteration limit; ‡ a run diverged.",
        "### Table I: seconds until the method stops",
        comparison(runs, "seconds", TABLE_I_METHODS, TABLE_I_RANKS, TABLE_I_RATIOS),
        "### Seconds to an error of 1e-3",
        race(runs),
    ]
    if not times_only:
        errors = comparison(runs, "error", TABLE_II_METHODS, RANKS, RATIOS)
        parts += ["### Table II: relative error", errors, worst_non_convex(runs)]
    return "\n\n".join(parts) + "\n"


def draw_figures(runs: Runs, ratios: Sequence[float], trials: int, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3), layout="constrained")
    panels = figure.subplots(1, len(FIGURE_RANKS), sharey=True)
    for number, (rank, panel) in enumerate(zip(FIGURE_RANKS, panels, strict=True), 1):
        # Bars, since lines would hide each other at 0 and 100%.
        for place, method in enumerate(TABLE_II_METHODS):
            rates = [100 * fmean(one.error < GOAL for one in runs[method, rank, ratio]) for ratio in ratios]
            positions = np.arange(len(ratios)) + 0.16 * (place - 2)
            panel.bar(positions, rates, 0.14, label=method, edgecolor=f"C{place}", linewidth=1.5)
        panel.set_xticks(range(len(ratios)), [f"{ratio:g}" for ratio in ratios])
        panel.set(title=f"Figure {number}: rank {rank}", xlabel="sampling ratio", ylim=(-3, 103))
    panels[0].set_ylabel(f"error below 1e-3 (%, n = {trials})")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=1, help="matrices for each cell (default 1; the paper has 100)")
    parser.add_argument("--times-only", action="store_true", help="only Table I and the time to 1e-3; writes no files")
    parser.add_argument("--figure-ratios", type=float, nargs="+", default=[], metavar="R", help="more points to draw")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("paper-results"), help="folder for report and figures"
    )
    arguments = parser.parse_args()
    if arguments.trials < 1 or not all(0 < ratio <= 1 for ratio in arguments.figure_ratios):
        parser.error("give at least one trial, and ratios above 0 and at most 1")
    ratios = sorted({*RATIOS, *arguments.figure_ratios})
    cells = set(itertools.product(RANKS, RATIOS))
    if not arguments.times_only:
        cells |= set(itertools.product(FIGURE_RANKS, ratios))
        arguments.output.mkdir(parents=True, exist_ok=True)

    runs: Runs = defaultdict(list)
    for trial in range(1, arguments.trials + 1):
        for rank, ratio in sorted(cells):
            print(f"trial {trial}, rank {rank}, ratio {ratio} at {time.process_time():.0f} s", file=sys.stderr)
            for method, outcome in run_cell(rank, ratio, trial, arguments.times_only).items():
                runs[method, rank, ratio].append(outcome)
        if not arguments.times_only:
            (arguments.output / "report.md").write_text(report(runs, trial, False), encoding="utf-8")
            draw_figures(runs, ratios, trial, arguments.output / "success-rates.png")
    print(report(runs, arguments.trials, arguments.times_only), end="")


if __name__ == "__main__":
    with threadpool_limits(1, user_api="blas"):
        main()
