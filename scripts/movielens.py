"""The paper's collaborative-filtering experiment, on your own copy of MovieLens 100K, which may not be redistributed.

    python scripts/movielens.py path/to/ml-100k/u.data

Fold k tests on the k-th fifth of the lines (20,000 of them) and trains on the rest. User and item means are fitted
first, and `dmri.complete` fills in what they leave. Its weight is chosen on a tenth held out of the training ratings.
"""

import argparse
import math
from pathlib import Path
from statistics import fmean

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.recovery import complete

FOLDS = 5
PAPER_ERRORS = "MSB 0.78, FPC 0.82, SVT 1.41"
MEAN_DAMPING = 3  # as if every user and item had this many more ratings, all average
WEIGHT_FRACTIONS = (0.46, 0.38, 0.32, 0.26, 0.22)  # of the least weight that gives the zero matrix
TOLERANCE = 1e-2

Shape = tuple[int, int]


def read_ratings(path: Path) -> Array:
    """(rating, 3) of user, item and stars, in the order of the file, with users and items numbered from 0."""
    remedy = "give u.data, with lines of user, item, rating and time"
    try:
        lines = path.read_text(encoding="utf-8-sig").strip().splitlines()
        has_header = bool(lines) and not lines[0][0].isdigit()
        users, items, stars = np.array([line.split()[:3] for line in lines[has_header:]], float).T
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} ({error}); {remedy}") from error
    if len(stars) < 100 or not ((stars >= 1) & (stars <= 5)).all():
        raise InputError(f"{path} has under 100 ratings, or some outside 1 to 5; {remedy}")
    users, items = (np.unique(column, return_inverse=True)[1] for column in (users, items))
    return np.column_stack([users, items, stars])


def positions(ratings: Array) -> tuple[Array, Array]:
    return ratings[:, 0].astype(int), ratings[:, 1].astype(int)


def fit_means(ratings: Array, shape: Shape) -> Array:
    """The overall mean plus a damped offset for each user and item, as a matrix."""
    (users, items), mean = positions(ratings), ratings[:, 2].mean()

    def offsets(owners: Array, deviations: Array, count: int) -> Array:
        return np.bincount(owners, deviations, count) / (np.bincount(owners, minlength=count) + MEAN_DAMPING)

    of_users = np.zeros(shape[0])
    for _ in range(20):
        of_items = offsets(items, ratings[:, 2] - mean - of_users[users], shape[1])
        of_users = offsets(users, ratings[:, 2] - mean - of_items[items], shape[0])
    return np.asarray(mean + of_users[:, None] + of_items)


def predict(ratings: Array, shape: Shape, fraction: float) -> Array:
    """The means, plus the penalised completion of what they leave. Unrated users and items keep the means."""
    prediction, seen = fit_means(ratings, shape), positions(ratings)
    left_over = np.full(shape, np.nan, np.float32)
    left_over[seen] = ratings[:, 2] - prediction[seen]
    rated = np.ix_(*map(np.unique, seen))
    weight = fraction * float(np.linalg.norm(np.nan_to_num(left_over), 2))
    prediction[rated] += complete(left_over[rated], weight=weight, tolerance=TOLERANCE).matrix
    return prediction


def mean_absolute_error(prediction: Array, ratings: Array) -> float:
    return float(np.abs(prediction[positions(ratings)].clip(1, 5) - ratings[:, 2]).mean())


def choose_fraction(training: Array, shape: Shape) -> float:
    """Lower the weight until the error on held-out training ratings rises."""
    held_out = np.random.default_rng(0).permutation(len(training)) < len(training) // 10
    best, least_error = WEIGHT_FRACTIONS[0], math.inf
    for fraction in WEIGHT_FRACTIONS:
        error = mean_absolute_error(predict(training[~held_out], shape, fraction), training[held_out])
        if error >= least_error:
            break
        best, least_error = fraction, error
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", type=Path, help="u.data, or the folder that holds it; a header line is skipped")
    path = parser.parse_args().path
    try:
        ratings = read_ratings(path / "u.data" if path.is_dir() else path)
    except InputError as error:
        parser.error(str(error))
    shape = (int(ratings[:, 0].max()) + 1, int(ratings[:, 1].max()) + 1)
    print(f"{len(ratings)} ratings by {shape[0]} users of {shape[1]} items. Mean absolute error in stars:\n")
    print("| Fold | Weight fraction | Means alone | Means and low rank |\n| --- | --- | --- | --- |")
    of_means, of_both = [], []
    for fold, tested in enumerate(np.array_split(np.arange(len(ratings)), FOLDS), 1):
        training, test = np.delete(ratings, tested, axis=0), ratings[tested]
        fraction = choose_fraction(training, shape)
        of_means.append(mean_absolute_error(fit_means(training, shape), test))
        of_both.append(mean_absolute_error(predict(training, shape, fraction), test))
        print(f"| {fold} | {fraction} | {of_means[-1]:.4f} | {of_both[-1]:.4f} |", flush=True)
    print(f"| Mean | | {fmean(of_means):.4f} | {fmean(of_both):.4f} |\n\nThe paper: {PAPER_ERRORS}.")


if __name__ == "__main__":
    main()
