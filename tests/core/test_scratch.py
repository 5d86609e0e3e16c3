import errno
import os
import re
from pathlib import Path

import numpy as np
import pytest

from bci import (
    DetectTask,
    GestureTask,
    PowerFeatures,
    Recording,
    UserError,
    simulate_session,
)
from bci.core import scratch
from bci.evaluation.cross_validation import cross_predict
from bci.evaluation.epocher import Epocher, fill_lost_frames
from bci.features.pipeline import plan_features
from bci.online import train_model
from decoders import AutoDecoder, ShrinkageLda

SIGNAL = PowerFeatures(method="signal")


@pytest.fixture(scope="module")
def session():
    made = simulate_session(n_trials=12, n_rows=2, n_columns=2)
    volts = made.volts.copy()
    volts[:300, 1] = volts[20_000:20_200] = np.nan
    return Recording(volts, made.rate_hz, events=made.events, allow_lost=True)


@pytest.fixture
def both_ways(monkeypatch):
    """Return what a function gives with its arrays in memory, and with them in files."""

    def run(function, n_bytes=1 << 16):
        held = function()
        monkeypatch.setattr(scratch, "MAX_HELD_BYTES", n_bytes)
        return held, function()

    return run


def test_blocks_give_what_numpy_gives(both_ways):
    values = np.random.default_rng(0).normal(3, 1, (200, 9, 7)).astype(np.float32).mT
    index = np.random.default_rng(1).integers(200, size=300)
    frames = np.where(values[:, :, 0] > 3, values[:, :, 0], np.nan)
    frames[:90, 0] = frames[:, 1] = np.nan

    def results():
        return [
            scratch.take_rows(values, index),
            scratch.map_rows(np.square, values),
            scratch.join_rows([values, values[:1], values]),
            scratch.column_variances(values[:, :, 0]),
            fill_lost_frames(frames),
        ]

    held, in_files = both_ways(results, 1000)
    for expected, found in zip(held, in_files, strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)
    assert in_files[0].strides == held[0].strides
    assert scratch.is_large(in_files[0][:1])


@pytest.mark.parametrize("task", [GestureTask(align=True), DetectTask()], ids=["trials", "windows"])
def test_a_signal_in_files_is_decoded_alike(both_ways, session, task):
    plan = plan_features(SIGNAL, session)
    epocher = Epocher(session, plan, task)
    folds = epocher.folds(3)

    def results():
        dataset = epocher.dataset(epocher.gather(plan.extract(session)))
        found = [cross_predict(dataset, x, folds) for x in AutoDecoder().members().values()]
        return next(dataset.per_fold(folds)), [each.margins for each in found]

    held, in_files = both_ways(results)
    np.testing.assert_array_equal(in_files[0], held[0])
    np.testing.assert_allclose(in_files[1], held[1], rtol=1e-4, atol=1e-5)
    assert scratch.is_large(in_files[0][:1])


def test_training_in_files_gives_the_same_model(both_ways, session):
    (held, scores), (in_files, again) = both_ways(
        lambda: train_model(session, ShrinkageLda(), SIGNAL)
    )
    assert scores == again
    np.testing.assert_array_equal(in_files.decoder.coef_, held.decoder.coef_)
    np.testing.assert_array_equal(in_files.examples, held.examples)


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="Needs Linux's figures.")
def test_pages_are_given_back(monkeypatch):
    def resident_bytes():
        return 1024 * int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    def doubled(block):
        sizes.append(resident_bytes())
        return 2 * block

    monkeypatch.setattr(scratch, "MAX_HELD_BYTES", 1 << 22)
    ones, sizes = np.broadcast_to(np.float32(1), (40_000, 256)), []
    assert scratch.map_rows(doubled, scratch.map_rows(doubled, ones))[-1, -1] == 4
    assert max(sizes) - sizes[0] < ones.nbytes / 3


def test_a_full_disk_is_named(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "posix_fallocate", refuse, raising=False)
    with pytest.raises(UserError, match=r"0\.4 GB more.*no space.*TMPDIR"):
        scratch.allocate((10**8,), np.float32)
