"""Every feature-based decoder on the real five-finger trials of patient bp (Miller, 2019).

Usage: python benchmarks/fingerflex.py FOLDER

The folder holds one .mat file for each finger, with (92, 76, n_trials) power in dB: 46 channels
at 70-135 Hz, then at 135-200 Hz, every 50 ms from -1.875 s. Scores are balanced accuracies over
five unshuffled stratified folds. Decoders keep their defaults, and tune inside the training folds.
"""

import argparse
from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, ParameterGrid, StratifiedKFold, cross_val_predict
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import decoders
from bci.benchmark import read_feature_arrays
from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError
from bci.core.seeding import random_stream
from bci.tasks.accuracy import BalancedAccuracy
from bci.tasks.examples import Examples

FINGERS = ("thumb", "index", "middle", "ring", "little")
N_CHANNELS = 46
TIMES_S = -1.875 + 0.05 * np.arange(76)
# The window of the plain references, and as much of GestureTask's default as the files hold.
WINDOWS_S = ((0.0, 1.0), (-1.0, 1.9))
DECODERS = (
    "TemplateMatcher",
    "ShrinkageLda",
    "LowRankLda",
    "AutoDecoder",
    "LinearSvm",
    "Tvlda",
    "SmoothLogistic",
    "CompactCnn",
    "CompactRnn",
)
COSTS = (0.001, 0.01, 0.1, 1.0)


def read_trials(folder: Path) -> tuple[Floats, Indices]:
    """Return (n_trials, 2 bands, n_channels, n_times) power in dB, and each trial's finger."""
    # The order of the fingers decides where the stratified folds fall.
    arrays = read_feature_arrays(folder, classes=FINGERS)
    if arrays.X.shape[1:] != (2 * N_CHANNELS, len(TIMES_S)):
        raise UserError(f"The trials in {folder} have shape {arrays.X.shape[1:]}. See --help.")
    labels = np.array([FINGERS.index(name) for name in arrays.y])
    return arrays.X.reshape(len(labels), 2, N_CHANNELS, -1), labels


def cut(power_db: Floats, window_s: tuple[float, float]) -> Floats:
    """Keep the times inside the window."""
    return power_db[..., (window_s[0] <= TIMES_S) & (window_s[1] >= TIMES_S)]


def references(power_db: Floats) -> Iterator[tuple[str, BaseEstimator, Floats]]:
    """Yield scikit-learn's plain models, each with its input; the last is the one to beat."""
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    yield "Shrinkage LDA, time mean of 70-135 Hz", lda, power_db[:, 0].mean(axis=2)
    yield "Shrinkage LDA, time mean of both bands", lda, power_db.mean(axis=(1, 3))
    flat = power_db.mean(axis=1).reshape(len(power_db), -1)
    grid = {"scale": [StandardScaler(), "passthrough"], "fit__C": COSTS}
    logistic = Pipeline([("scale", "passthrough"), ("fit", LogisticRegression(max_iter=1000))])
    for settings in ParameterGrid(grid):
        scale = "in dB" if settings["scale"] == "passthrough" else "standardised"
        name = f"L2 logistic regression, {scale}, C = {settings['fit__C']:g}"
        yield name, clone(logistic).set_params(**settings), flat
    yield "L2 logistic regression, tuned inside the folds", GridSearchCV(logistic, grid), flat


def main(folder: Path) -> None:
    """Print the references, then the decoders, as Markdown tables."""
    power_db, labels = read_trials(folder)
    trials = np.arange(len(labels))
    examples = Examples(FINGERS, labels, trials, np.column_stack([trials, trials + 1]))

    metric = BalancedAccuracy()

    def outcomes(model: BaseEstimator, inputs: Floats) -> Floats:
        return cross_val_predict(model, inputs, labels, cv=StratifiedKFold(5))

    def cell(predicted: Floats) -> str:
        accuracy, low, high = (100 * each for each in astuple(metric.score(predicted, examples)))
        return f"{accuracy:.1f} % ({low:.0f}-{high:.0f})"

    print(f"{len(labels)} real trials; chance is 20 %; 95 % intervals in brackets.\n")
    print("| Plain reference | 0 to 1 s |\n|---|---|")
    for name, model, inputs in references(cut(power_db, WINDOWS_S[0])):
        plain = outcomes(model, inputs)
        print(f"| {name} | {cell(plain)} |", flush=True)
    print("\np is paired against the last reference, and not corrected for the many comparisons.\n")
    titles = "".join(f" {start:g} to {end:g} s | p |" for start, end in WINDOWS_S)
    print(f"| Decoder |{titles}\n|---|{'---|---|' * len(WINDOWS_S)}")
    for name in DECODERS:
        cells = []
        for window_s in WINDOWS_S:
            predicted = outcomes(getattr(decoders, name)(), cut(power_db, window_s).mean(axis=1))
            p_value = metric.paired_p_value(predicted, plain, examples, random_stream(0, "pairing"))
            cells += [cell(predicted), f"{p_value:.2g}"]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    try:
        with threadpool_limits(1):
            main(parser.parse_args().folder)
    except UserError as error:
        parser.exit(2, f"{error}\n")
