"""Which channel or set of marks is proposed as the source of trials."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from files import bci2000_files, layouts
from files.intan_files import pulses, simple
from files.layouts import said

from bci import read_recording, read_results
from bci.core.events import Event
from bci.core.source import Bank, Channel, Source
from bci.io import opening
from bci.io.label_sources import label_sources
from bci.io.steps import StepFinder, Steps

RATE, N = 500, 20_000
AT = np.arange(N)
RNG = np.random.default_rng(0)
ONSETS = np.array([900, 2900, 5300, 7100, 9800, 12_000, 14_700, 17_000])
LINE = pulses(N, ONSETS, 400)
CODES = LINE * np.array([0, 1, 2, 2, 1, 3, 1, 3, 2])[np.searchsorted(ONSETS, AT, "right")]
NOISE = RNG.normal(size=N)

PLAUSIBLE = {
    "codes": CODES,
    "line": LINE,
    "idle high": 5.0 * (1 - pulses(N, ONSETS, 5)),
    "sparse": np.where(pulses(N, ONSETS, 1), CODES, np.nan),
    "fixed pace": AT % 2000 >= 1000,
    "analog pulses": 3.3 * pulses(N, ONSETS, 10) + 0.01 * NOISE,
    "force": np.convolve(LINE, np.hanning(200), "same") + NOISE,
}
IMPLAUSIBLE = {
    "constant": np.ones(N),
    "empty": np.full(N, np.nan),
    "clock": AT * 2.0,
    "clock by blocks": AT // 16 * 32 % 2**14,
    "packet count": AT // 4 % 256,
    "slow count": AT // 1000 % 4,
    "countdown": 20 - AT // 1000,
    "trial number": LINE * np.searchsorted(ONSETS, AT, "right"),
    "square wave": AT % 500 < 250,
    "slow square wave": AT % 1000 < 500,
    "analog square wave": 3.3 * (AT % 500 < 250) + 0.01 * NOISE,
    "pulse a second": AT % 500 == 7,
    "camera": (AT % 17 < 3) & (AT > 6000),
    "flag": (AT > 500) & (AT < 19_000),
    "noise": NOISE,
    "converter noise": NOISE.round(),
    "mains": np.sin(AT * 2 * np.pi * 50 / RATE),
    "drift": NOISE.cumsum(),
    "heart rate": 70 + np.repeat(RNG.choice([-1, 1], 40).cumsum(), 500),
}


def source(columns, kind=None, **details):
    values = np.column_stack(list(columns.values())).astype(float)
    bank = Bank(RATE, N, 4096, lambda start, stop, chosen: values[start:stop, chosen])
    channels = [Channel(name, bank, i, kind=kind) for i, name in enumerate(columns)]
    return Source(Path("a"), "any", channels, **details)


def names(made):
    return [each.name for each in label_sources(made)]


@pytest.mark.parametrize("kind", ["stim", "misc"])
def test_values_decide_where_names_say_nothing(kind):
    columns = {f"in{n}": values for n, values in enumerate(IMPLAUSIBLE.values())}
    assert [list(IMPLAUSIBLE)[int(name[2:])] for name in names(source(columns, kind))] == []
    for what, values in PLAUSIBLE.items():
        assert names(source({"in": values}, kind)) == ["in"], what


def test_a_trigger_name_does_not_save_a_clock_and_a_slow_heartbeat_gives_way():
    assert names(source({"MKR1+": IMPLAUSIBLE["square wave"], "Status": AT // 4 % 256})) == []
    assert names(source({"in1": AT % 2500 < 50, "in2": LINE}, "stim")) == ["in2"]


def test_sets_of_marks_are_judged_too():
    sets = {
        "alive": [Event(at, 0, "ping") for at in range(40)],
        "beat": [Event(at / 2, 0, ("tick", "tock")[at % 2]) for at in range(80)],
        "video": [Event(at / 3, 0, f"frame {at}") for at in range(100)],
        "notes": [Event(at, 0, text) for at, text in ((1, "start"), (9, "coughs"), (30, "end"))],
        "task": [Event(at / RATE, 0, "abb"[at % 3]) for at in ONSETS],
    }
    assert names(source({"G1": NOISE}, mark_sets=sets)) == ["task"]


def test_inspect_proposes_the_stimulus_code_from_one_reading(bci, undrawn, monkeypatch):
    onsets = 1000 + np.cumsum(np.random.default_rng(1).integers(300, 700, 24))
    cue = pulses(N, onsets, 150) * ((np.searchsorted(onsets, AT, "right") * 5) % 6 + 1)
    states = {
        "TestLoggerCounter": (32, AT // 3),
        "Running": (1, 1),
        "SourceTime": (16, AT // 20 * 40),
        "PhaseInSequence": (2, AT // 1500 % 4),
        "KeyDown": (8, 32 * pulses(N, onsets + 200, 1)),
        "MousePosX": (16, 300 * LINE),
        "EyetrackerLeftEyeValidity": (3, 4 * LINE),
        "StimulusType": (1, cue == 1),
        "TargetCode": (8, 0),
        "StimulusCode": (16, cue),
        "StimulusTime": (16, AT // 20 * 40 + 3),
    }
    opened, real = [], opening.open_source
    monkeypatch.setattr(opening, "open_source", lambda *given: opened.append(1) or real(*given))
    bci("inspect", f"data.path={bci2000_files.write(bci2000_files.counts(N), states)}", "out=look")
    results = read_results("look")
    assert "data.labels=StimulusCode" in results["next_command"]
    assert sum(each["n_trials"] for each in results["classes"]) == 24
    assert results["doubts"][0].endswith("can also be KeyDown, StimulusType.")
    assert len(opened) == 1


def test_auto_finds_codes_among_unnamed_columns_and_leaves_real_marks_alone():
    path = layouts.npy(np.column_stack([layouts.MICROVOLTS, layouts.CODES]))
    recording = read_recording(path, labels="auto", unit="uV", rate_hz=layouts.RATE)
    assert (recording.n_channels, recording.events) == (3, layouts.CODE_EVENTS)
    volts = np.column_stack([layouts.VOLTS, layouts.CODES])
    kinds = ["ecog"] * 3 + ["stim"]
    for labels, expected in (("xxx", ["x"] * 3), ("xyz", ["1", "2", "1"])):
        events = [(at, 1, label) for at, label in zip((1, 3, 6), labels, strict=True)]
        path = layouts.fif(volts=volts, kinds=kinds, events=events)
        assert [event.label for event in read_recording(path, labels="auto").events] == expected


def test_intans_digital_inputs_give_the_trials_but_not_its_clocks():
    n = 128 * 100
    first, second = pulses(n, [1000, 4200, 9000], 300), pulses(n, [2500, 4200, 11_000], 400)
    others = [np.arange(n) % 1000 < 500, np.zeros(n, int), pulses(n, [100], 12_000)]
    recording = read_recording(simple(n, [*others, first]).write())
    assert recording.events == [(at, 0.3, "1") for at in (1, 4.2, 9)]
    assert "IN-00 (a clock of 1 Hz), DIGITAL-IN-02 (a flag that stays on)." in said(recording)
    assert read_recording("a.rhd", labels=None).events == []
    assert read_recording(simple(n, others).write()).events == []
    named = {"DIGITAL-IN-00": "left", "DIGITAL-IN-01": "right"}
    events = read_recording(simple(n, [first, 1 - second], names=named).write()).events
    assert [event.label for event in events] == ["left", "right", "left+right", "left", "right"]
    assert events[2] == (4.2, 0.4, "left+right")


def test_steps_are_the_same_for_any_blocks():
    values = np.repeat(RNG.choice([0, 1, np.nan, np.inf], 200), RNG.integers(1, 9, 200))
    for length in (1, 7, 5000):
        finder = StepFinder()
        for start in range(0, len(values), length):
            finder.add(values[start : start + length])
        np.testing.assert_array_equal(finder.steps().starts, Steps.of(values).starts)
        np.testing.assert_array_equal(
            finder.steps().samples(), np.where(values > 1, np.nan, values)
        )


def test_judging_takes_flat_memory():
    def read(start, stop, columns):
        at = np.arange(start, stop, dtype=float)
        return np.column_stack([at, at % 90_000 < 9000])[:, columns]

    bank = Bank(30_000, 3_000_000, 32, read)
    made = Source(Path("a"), "any", [Channel(f"in{i}", bank, i, kind="stim") for i in (0, 1)])
    tracemalloc.start()
    found, peak_bytes = names(made), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == ["in1"]
    assert peak_bytes < bank.n_samples * 2
