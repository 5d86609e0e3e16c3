"""A fault in a user's own code gets one message; a bug in ours keeps its traceback."""

import sys
from pathlib import Path

import pytest

from bci import sweep_noise
from bci.sweep import run as sweep_run
from support import SMALL_DATA, small_session

CODE = """\
import threading
import numpy as np
from sklearn.base import BaseEstimator
import bci, frontends

class InInit(BaseEstimator):
    def __init__(self):
        raise KeyError("gain")  # InInit

class InFit(BaseEstimator):
    def fit(self, X, y):
        raise RuntimeError("two\\nlines")  # InFit
    def predict(self, X):
        return np.zeros(len(X), int)

class InLibrary(InFit):
    def fit(self, X, y):
        return invert()

def invert():
    return np.linalg.inv(np.zeros((2, 2)))  # InLibrary

class OnWorker(InFit):
    def fit(self, X, y):
        return self
    def predict(self, X):
        if threading.current_thread() is not threading.main_thread():
            raise ValueError("no luck")  # OnWorker
        return super().predict(X)

class InReplay:
    def replay(self, recording):
        return recording.no_such_thing  # InReplay

class InBuild(frontends.FrontEnd):
    def build(self, setup):
        return 1 / 0  # InBuild

class InTask(bci.GestureTask):
    def gather(self, *arguments):
        return [][0]  # InTask

class InFeatures(bci.PowerFeatures):
    def __post_init__(self):
        raise NotImplementedError  # InFeatures

def in_data(**settings):
    return open("absent.bin")  # in_data

class NoBuild(frontends.FrontEnd):
    pass

class NoLabels(InFit):
    def fit(self, X):
        return self
"""
SWEEP = ["sweep", *SMALL_DATA, "frontends=[]", "sweep.repeats=1", "sweep.levels=[9]", "out=run"]


@pytest.fixture(autouse=True)
def _own_module(monkeypatch):
    Path("mine.py").write_text(CODE)
    monkeypatch.syspath_prepend(Path.cwd())
    yield
    sys.modules.pop("mine", None)


def place(name):
    (number,) = [k for k, line in enumerate(CODE.splitlines(), 1) if line.endswith(f"# {name}")]
    return f"(mine.py, line {number})"


@pytest.mark.parametrize(
    ("key", "name", "method", "words"),
    [
        ("decoder", "InInit", ".__init__", "KeyError: 'gain'"),
        ("decoder", "InFit", ".fit", "RuntimeError: two lines"),
        ("decoder", "InLibrary", ".fit", "LinAlgError: Singular matrix"),
        ("decoder", "OnWorker", ".predict", "ValueError: no luck"),
        ("frontend", "InReplay", ".replay", "AttributeError"),
        ("frontend", "InBuild", ".build", "ZeroDivisionError"),
        ("task", "InTask", ".gather", "IndexError"),
        ("features", "InFeatures", ".__post_init__", "NotImplementedError"),
        ("data", "in_data", "", "FileNotFoundError"),
    ],
)
def test_the_message_names_the_class_the_line_and_the_exception(bci, key, name, method, words):
    message = bci(*SWEEP, f"{key}._target_=mine.{name}", refused=True)
    assert message.startswith(f"bci: {words}")
    assert f"{name}{method} {place(name)}" in message


@pytest.mark.parametrize(
    ("code", "words"),
    [("x = 1\nx.y\n", "AttributeError"), ("\nimport absent\n", "absent"), ("\ndef (\n", "syntax")],
)
def test_a_module_that_fails_at_import(bci, code, words):
    Path("mine.py").write_text(code)
    message = bci(*SWEEP, "decoder._target_=mine.Mine", refused=True)
    assert all(part in message for part in ("mine.Mine", words, "(mine.py, line 2)"))


@pytest.mark.parametrize(("key", "name"), [("frontend", "NoBuild"), ("decoder", "NoLabels")])
def test_a_class_that_lacks_a_method_or_an_argument(bci, key, name):
    assert f"mine.{name}" in bci(*SWEEP, f"{key}._target_=mine.{name}", refused=True)


def test_an_installed_class_counts_as_the_users(bci):
    # It refuses negative values, and the features are in dB.
    message = bci(*SWEEP, "decoder._target_=sklearn.naive_bayes.MultinomialNB", refused=True)
    assert "ValueError" in message
    assert "MultinomialNB.fit" in message


@pytest.mark.usefixtures("undrawn")
def test_the_other_jobs_of_a_multirun_finish(bci):
    message = bci(*SWEEP, "-m", "decoder._target_=mine.InFit,decoders.ShrinkageLda", refused=True)
    assert "1 of 2 jobs" in message
    assert place("InFit") in message
    assert Path("run/1/results.json").is_file()


def test_a_fault_in_a_child_process_of_the_loop(bci):
    own = ["frontend._target_=mine.InBuild", "page.enabled=false", "out=run"]
    assert place("InBuild") in bci("loop", *own, refused=True)


def test_our_own_bug_keeps_its_traceback(bci, monkeypatch):
    monkeypatch.setattr(sweep_run, "_PASSES_PER_RUN", None)
    with pytest.raises(TypeError, match="NoneType"):
        bci(*SWEEP)


def test_python_callers_get_the_original_exception():
    from mine import InFit

    with pytest.raises(RuntimeError, match="two"):
        sweep_noise(small_session(), InFit())
