"""Helpers that many tests share."""

import functools
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import signal

from bci import Recording, simulate_session
from bci.evaluation.cross_validation import cross_predict
from bci.evaluation.epocher import Epocher
from bci.evaluation.splitters import group_folds

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"
GRIPFORCE_HEADER = (
    "gripforce/sub-testsub/ses-EphysMedOff/ieeg/"
    "sub-testsub_ses-EphysMedOff_task-gripforce_run-0_ieeg.vhdr"
)

# A session that is quick to simulate and easy to decode.
SMALL = {"n_trials": 24, "n_rows": 4, "n_columns": 6, "hold_s": 3, "rest_s": 5, "response_scale": 2}
SMALL_DATA = [f"data.{key}={value}" for key, value in SMALL.items()]

# Each window would load the address bar's pop-ups, at over a second of CPU. Chromium keeps only
# the last such list, so the rest repeats what the tests need of Playwright's.
_UNWANTED_FEATURES = (
    "WebUIOmniboxPopup",
    "WebUIOmniboxAimPopup",
    "AimEnabled",
    "DestroyProfileOnBrowserClose",
    "HttpsUpgrades",
    "MediaRouter",
    "NetworkTimeServiceQuerying",
    "OptimizationHints",
    "PaintHolding",
    "PreconnectToSearch",
    "SuppressFullscreenFromUnfocusedView",
)

block_sizes = st.lists(
    st.sampled_from([0, 1, 1, 2, 3, 10, 37, 200]), min_size=1, max_size=8
).filter(any)


def shared_data(relative):
    """Return a path among the public recordings, or skip where they are absent."""
    path = ROOT.parent / "shared" / "data" / relative
    if not path.exists():
        pytest.skip(f"the public recording {relative} is not in ../shared/data")
    return path


@functools.cache
def small_session(seed=0):
    return simulate_session(**SMALL, seed=seed)


class Evaluator(Epocher):
    """A recording's examples with a decoder and the default folds."""

    def __init__(self, recording, plan, task, decoder):
        super().__init__(recording, plan, task)
        self.decoder, self.folds = decoder, group_folds(self.examples, task.n_folds)

    def predict(self, gathered):
        return cross_predict(self.dataset(gathered), self.decoder, self.folds).predicted


def drawn(report):
    """Return the report after drawing its figures, which it otherwise puts off."""
    assert all(picture.draw().axes for picture in report.pictures)
    return report


def guesses(right, examples):
    """Return predictions that are right just where `right` says."""
    return np.where(right, examples.labels, (examples.labels + 1) % len(examples.classes))


def noise(n_samples, n_channels, rms_v=20e-6, seed=0):
    values = np.random.default_rng(seed).normal(0, rms_v, (n_samples, n_channels))
    return values.astype(np.float32)


def cut_trials(n_trials, gain=3, n_classes=3, n_channels=6):
    """Return trials from -0.5 to 1 s at 500 Hz, and labels. Class k raises channel k for 0.6 s."""
    rng = np.random.default_rng(0)
    labels = np.concatenate([rng.permutation(n_classes) for _ in range(n_trials)])[:n_trials]
    trials = rng.normal(0, 10e-6, (n_trials, n_channels, 750))
    trials[np.arange(n_trials), labels, 250:550] *= gain
    return trials, labels


def silence(duration_s, n_channels, rate_hz=1000):
    return Recording(np.zeros((round(duration_s * rate_hz), n_channels)), rate_hz)


def sine(frequency_hz, peak_v, duration_s, n_channels=1, rate_hz=1000):
    wave = peak_v * np.sin(2 * np.pi * frequency_hz * np.arange(duration_s * rate_hz) / rate_hz)
    return Recording(np.tile(wave[:, None], n_channels), rate_hz)


def phasor(volts, frequency_hz, rate_hz):
    """Return each channel's complex amplitude, real for a sine, over the middle half."""
    middle = np.arange(len(volts) // 4, 3 * len(volts) // 4)
    phase = 2 * np.pi * frequency_hz * middle / rate_hz
    basis = np.column_stack([np.sin(phase), np.cos(phase), np.ones(len(middle))])
    fit = np.linalg.lstsq(basis, volts[middle].astype(float))[0]
    return fit[0] + 1j * fit[1]


def welch_density(volts, rate_hz, band_hz, segment_s=1):
    """Return each channel's root of the mean density in V/√Hz, by scipy."""
    hz, power = signal.welch(volts.astype(float), rate_hz, nperseg=int(rate_hz * segment_s), axis=0)
    return np.sqrt(power[(hz >= band_hz[0]) & (hz <= band_hz[1])].mean(axis=0))


def in_blocks(process, volts, sizes):
    """Feed `volts` in blocks whose sizes go round `sizes`, and join the outputs."""
    outputs, start = [], 0
    while start < len(volts):
        for size in sizes:
            outputs.append(process(volts[start : start + size]))
            start += size
    return np.concatenate(outputs)


@contextmanager
def browser_page():
    """Yield a page in headless Chromium, or skip where there is none."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    quiet.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost")
    quiet.append(f"--disable-features={','.join(_UNWANTED_FEATURES)}")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=quiet)
        try:
            yield browser.new_page()
        finally:
            browser.close()
