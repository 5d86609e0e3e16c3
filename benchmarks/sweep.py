"""The default 13 x 20 sweep beside plain loops.

The loops are timed on a few cells and scaled to 260. They leave out alignment and statistics, which
favours them; they use one core, so ours is shown on one core and on all. The command is timed in
turn with release 0.1.0, which is taken from the git history.
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import mne
import numpy as np
from harness import BCI, Row, best_times_s, bounded, run_measured, show, speedup, unpack_release
from scipy import ndimage, signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneOut, cross_val_score
from sklearn.neighbors import NearestCentroid

from bci import GestureTask, PowerFeatures, Recording, simulate_session, sweep_noise
from decoders import ShrinkageLda, TemplateMatcher

N_CELLS = 13 * 20
N_MNE_CHANNELS = 8
N_ROUNDS = 7


def noisy_and_referenced(session: Recording) -> np.ndarray:
    """Return (n_channels, n_samples), the layout in which scipy and MNE are fastest."""
    deviation_v = 300e-9 * np.sqrt(session.rate_hz / 2)
    volts = session.volts.T + np.random.default_rng(0).normal(0, deviation_v, session.volts.T.shape)
    notches = [
        np.concatenate(signal.iirnotch(hz, hz / 2, session.rate_hz)) for hz in (50, 100, 150)
    ]
    volts = signal.sosfilt(notches, volts)
    return volts - volts.mean(axis=0)


def decode(power: np.ndarray, session: Recording) -> float:
    starts = np.round(np.arange(0, power.shape[1] - 25, 0.05 * session.rate_hz)).astype(int)
    frames = np.add.reduceat(power, starts, axis=1) / np.diff([*starts, power.shape[1]])
    level = np.log(ndimage.uniform_filter1d(frames, 10))
    onsets = [round(event.onset_s / 0.05) for event in session.events]
    trials = np.array([level[:, at - 10 : at + 62].ravel() for at in onsets])
    labels = [event.label for event in session.events]
    return cross_val_score(NearestCentroid(), trials, labels, cv=LeaveOneOut()).mean()


def scipy_cell(session: Recording) -> float:
    sos = signal.butter(4, (70, 125), "bandpass", fs=session.rate_hz, output="sos")
    return decode(signal.sosfilt(sos, noisy_and_referenced(session)) ** 2, session)


def mne_bank(volts: np.ndarray, rate_hz: float) -> np.ndarray:
    frequencies_hz = np.arange(70.0, 126)
    bank = mne.time_frequency.tfr_array_morlet(
        volts[None], rate_hz, frequencies_hz, 7, output="power"
    )
    return bank[0].mean(axis=1)


def lda_cell(trials: np.ndarray, labels: list[str]) -> float:
    """Leave out each trial of ready-made features, in the four time bins of `decoder=lda`."""
    binned = trials.reshape(*trials.shape[:2], 4, -1).mean(axis=3).reshape(len(trials), -1)
    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return cross_val_score(model, binned, labels, cv=LeaveOneOut()).mean()


def against_the_release() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        command = [BCI, "sweep", f"out={folder}/run"]
        old = ["env", f"PYTHONPATH={unpack_release(Path(folder))}", *command]
        # The first round compiles the kernels.
        rounds = [[run_measured(each) for each in (command, old)] for _ in range(1 + N_ROUNDS)]
    (ours_s, peak_gb), (old_s, old_gb) = np.median(rounds[1:], axis=0)
    case = f"`bci sweep` with its panel of three, start to report, median of {N_ROUNDS}"
    yield speedup(case, ours_s, "release 0.1.0 with one decoder", old_s, 1)
    yield bounded("Its memory", "", f"release 0.1.0: {old_gb:.2f} GB", peak_gb, "GB at its peak", 1)


def measure() -> Iterator[Row]:
    yield from against_the_release()
    session, branco = simulate_session(), GestureTask(recipe="branco")

    def ours(workers: int | None, **features: object) -> Callable[[], object]:
        settings = PowerFeatures(**features)
        return lambda: sweep_noise(
            session, TemplateMatcher(), task=branco, features=settings, workers=workers
        )

    all_s, one_s, cell_s = best_times_s(ours(None), ours(1), lambda: scipy_cell(session), rounds=3)
    peer = "scipy and scikit-learn loop (one cell timed, scaled)"
    yield speedup(
        "13 x 20 sweep with `template` and Branco's windows, all cores",
        all_s,
        peer,
        N_CELLS * cell_s,
        25,
    )
    yield speedup("The same on one core", one_s, peer, N_CELLS * cell_s, 25)

    frames_db = 10 * np.log10(PowerFeatures().extract(session))
    trials = np.array([frames_db[round(cue.onset_s / 0.05) :][:120].T for cue in session.events])
    lda_s, cell_s = best_times_s(
        lambda: sweep_noise(session, ShrinkageLda(), workers=1),
        lambda: lda_cell(trials, [cue.label for cue in session.events]),
        rounds=2,
    )
    peer = "scikit-learn's LDA on the same folds (fits alone, one cell timed, scaled)"
    yield speedup("13 x 20 sweep with `lda`, one core", lda_s, peer, N_CELLS * cell_s, 30)

    some = noisy_and_referenced(session)[:N_MNE_CHANNELS]
    morlet_s, bank_s = best_times_s(
        ours(None, method="morlet", step_s=0.01), lambda: mne_bank(some, session.rate_hz), rounds=1
    )
    mne_s = N_CELLS * bank_s * session.n_channels / N_MNE_CHANNELS
    peer = f"MNE Morlet loop (wavelets alone, {N_MNE_CHANNELS} channels of one cell timed, scaled)"
    yield speedup("13 x 20 sweep, all cores", all_s, peer, mne_s, 500)
    yield speedup("The same with `features=morlet`", morlet_s, peer, mne_s, 500)


if __name__ == "__main__":
    show(measure())
