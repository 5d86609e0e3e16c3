"""What a run with an empty compiler cache imports, compiles and says."""

import importlib
import io
import subprocess
import sys

import numba
import numpy as np
import pytest

from bci.io import survey
from experiments.common.compiling import NOTICE, compiling_notice

KERNELS = """
from bci.dsp.jit import inline_kernel, loop_kernel

@inline_kernel
def twice(x):
    return 2 * x

@loop_kernel
def fourfold(x):
    return twice(twice(x))
"""

INSPECT = """
import sys
from experiments.cli import main

class Spy:
    def write(self, text):
        if "channels" in text:
            print("summary", "matplotlib" in sys.modules, file=sys.stderr)
    def flush(self):
        pass

sys.stdout = Spy()
assert main(sys.argv[1:]) == 0
print(*sys.modules, file=sys.stderr)
"""


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Return a function that loads the kernels afresh, as a new process would."""
    (tmp_path / "own_kernels.py").write_text(KERNELS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def start(stream, *values):
        monkeypatch.setattr(sys, "stderr", stream)
        module = importlib.import_module("own_kernels")
        with compiling_notice():
            assert [module.fourfold(value) for value in values] == [4 * x for x in values]
        del sys.modules["own_kernels"]
        return stream.getvalue()

    return start


def test_compiling_is_announced_once_and_only_on_a_terminal(start):
    assert start(Terminal(), 1, 1.5) == NOTICE + "\n"
    assert start(Terminal(), 1, 1.5) == ""
    assert start(io.StringIO(), 1j) == ""


@pytest.mark.skipif(sys.platform != "linux", reason="The user's cache folder is named otherwise.")
def test_an_installation_that_cannot_be_written_caches_in_the_users_folder(
    start, tmp_path, monkeypatch
):
    (tmp_path / "__pycache__").touch()  # A file in the folder's place stops even root.
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert start(Terminal(), 1) == NOTICE + "\n"
    assert start(Terminal(), 1) == ""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    assert start(Terminal(), 1) == NOTICE + "\n"  # With nowhere to keep it, it still runs.


def test_inspect_needs_no_compiler_and_answers_before_it_draws(tmp_path):
    volts = np.random.default_rng(0).normal(0, 30, (4000, 4))
    volts[1000:1050] = np.nan
    np.save(tmp_path / "signal.npy", volts)
    keys = [f"data.path={tmp_path / 'signal.npy'}", "data.unit=uV", "data.rate_hz=1000"]
    command = [sys.executable, "-c", INSPECT, "inspect", *keys, f"out={tmp_path / 'out'}"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    *said, modules = done.stderr.splitlines()
    assert "summary False" in said
    slow = {"numba", "sklearn", "scipy.signal", "scipy.stats", "mne", "bokeh"}
    assert "matplotlib" in modules.split()
    assert not slow & set(modules.split())


def test_a_small_file_is_surveyed_as_a_large_one_is(monkeypatch):
    rng = np.random.default_rng(0)
    volts = rng.normal(0, 3, (3000, 6)).round().clip(-4, 4) + 0.1
    volts[:, 1], volts[:, 2], volts[:, 3], volts[2000, 4] = np.arange(3000), 1, np.nan, 9
    volts[rng.random(volts.shape) < 0.1] = np.nan
    volts[5, 0], volts[50:80] = np.inf, np.nan
    found = []
    for n_values in (0, 60 * 6, volts.size):
        monkeypatch.setattr(survey, "_COMPILED_FROM_VALUES", n_values)
        found.append(vars(survey.survey(np.split(volts, [1, 60, 60, 70, 1500]), 6)))
    assert found[0]["clipped_share"][0] > 0
    np.testing.assert_equal(found[1], found[0])
    np.testing.assert_equal(found[2], found[0])
