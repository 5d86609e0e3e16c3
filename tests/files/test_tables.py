import re

import numpy as np
import pytest
from files import layouts
from files.layouts import CODES, EVENTS, MICROVOLTS, NAMES, RATE, VOLTS, assert_volts, csv, said
from hypothesis import given
from hypothesis import strategies as st

from bci import UserError, read_recording
from bci.io.tables import read_table

EVENTS_TEXT = "onset,duration,label\n1.0,0.5,fist\n4.25,1.0,öffnen\n7.0,0.5,fist\n"
EXPECTED = [(1, 0.5, "fist"), (4.25, 1, "öffnen"), (7, 0.5, "fist")]


def in_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


VARIANTS = {
    "clean": str,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Patient 3, day 2\nExported 2024-01-02,,\n\n" + text,
    "comments": lambda text: "# from the amplifier\n" + text + "# end\n",
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,\n", 2) + ",,\n\n",
    "units row": in_header(lambda line: line + "\ns,-,"),
    "letter case": in_header(lambda line: line.title()),
    "stray spaces": lambda text: text.replace(",", " ,\xa0").replace("\n", " \n"),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "all quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "index column": lambda text: "".join(
        f"{n if n >= 0 else ''},{line}\n" for n, line in enumerate(text.splitlines(), -1)
    ),
}


def events_of(text, **options):
    return read_recording(layouts.npz(), events=csv(text, "e.csv"), **options).events


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_of_a_signal_table(variant):
    recording = read_recording(csv(VARIANTS[variant](layouts.signal_text())))
    assert_volts(recording, VOLTS[:400])
    assert recording.channel_names == NAMES


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_of_an_events_table(variant):
    assert events_of(VARIANTS[variant](EVENTS_TEXT)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Onset (ms);Duration (ms);Label\n1000;500;a\n4000;1000;b\n7000;500;a", {}),
        ("onset_sample,duration_s,trial_type\n500,0.5,a\n2000,1,b\n3500,0.5,a", {}),
        ("onset,duration,label\n500,250,a\n2000,500,b\n3500,250,a", {"events_unit": "samples"}),
        ("gesture,start,end\na,7,7.5\nb,4,5\na,1,1.5\nn/a,8,9\nb,n/a,n/a", {}),
        ("onset,duration,label\ns,ms,\n1,500,a\n4,1000,b\n7,500,A.", {}),
        ("onset,duration,hand,pose\n1,0.5,l,a\n4,1,l,b\n7,0.5,r,a", {"labels": "Pose"}),
        (
            "onset,duration,code\n1,0.5,1.0\n4,1,2\n7,0.5,1\n8,1,9",
            {"label_names": {1: "a", 2: "b", 9: None}},
        ),
    ],
)
def test_layouts_of_an_events_table(text, options):
    assert events_of(text, **options) == EVENTS


@pytest.mark.parametrize(
    ("text", "message", "fix"),
    [
        (
            "onset;label\n1,250;a",
            r"line 2, column onset: '1,250' may mean 1.25 or 1250",
            {"decimal": "comma"},
        ),
        ("onset;label\n1.250;a", r"'1.250' may mean.*data.decimal", {"decimal": "point"}),
        (
            "onset,label\n625,a",
            r"line 2.*'625' has no unit.*events_unit",
            {"events_unit": "samples"},
        ),
        (
            "onset,label\n1.25,кулак".encode("cp1251"),
            r"line 2.*data.encoding",
            {"encoding": "cp1251"},
        ),
        (
            "onset,hand,pose\n1.25,l,a",
            r"data.labels=NAME; there are hand, pose",
            {"labels": "pose"},
        ),
        ("onset,duration,label\n1,5,0,5,a", r"line 2 has 5 cells", None),
        ("onset,label\nsoon,a\n2,b\n3,b", r"line 2, column onset: 'soon' is not a number", None),
        ("onset,duration,label\n1,-1,a", r"line 2.*ends before it starts", None),
        ("1,0.5,a\n4,1,b", r"needs a header", None),
        ("onset (s),label\n500,a\n2000,b", r"2 of 2 events lie outside", None),
        ('onset,label\n1,"a\n2,b\n3,c', r"line 2.*quote", None),
        ("onset,duration,label\n1,500,a\n4,900,b", r"longer than.*duration \(ms\)", None),
        ("onset,label\n", r"no rows", None),
        ("", r"is empty", None),
    ],
)
def test_an_ambiguous_events_table_names_the_cause_and_the_fix_works(text, message, fix):
    with pytest.raises(UserError, match=message):
        events_of(text)
    if fix:
        assert events_of(text, **fix)[0].onset_s == 1.25


def test_an_inferred_code_page_is_reported():
    recording = read_recording(layouts.npz(), events=csv(EVENTS_TEXT.encode("cp1252"), "e.csv"))
    assert "Windows-1252, so that line 3 has 'öffnen'" in said(recording)


def test_a_signal_table_without_units_asks_for_them():
    path = csv(re.sub(r" \(.*?\)", "", layouts.signal_text()))
    with pytest.raises(
        UserError, match=r"in seconds, it would give 500 Hz.*data.rate_hz.*data.unit"
    ):
        read_recording(path)
    with pytest.raises(UserError, match=r"500 samples a second, but data.rate_hz is 1000"):
        read_recording(path, unit="uV", rate_hz=1000)
    assert_volts(read_recording(path, unit="uV", rate_hz=RATE), VOLTS[:400])


@pytest.mark.parametrize(
    ("rows", "style", "options"),
    [
        (MICROVOLTS, {}, {}),
        (MICROVOLTS, {"header": "0,1,2", "comments": "", "delimiter": ","}, {}),
        (MICROVOLTS, {"header": "G1 G2 G3"}, {}),
        (MICROVOLTS.T, {"delimiter": ","}, {"time_axis": 1}),
    ],
)
def test_what_numpy_saves(rows, style, options):
    np.savetxt("a.txt", rows, "%.4e", **style)
    if options:
        with pytest.raises(UserError, match=r"data\.time_axis=1"):
            read_recording("a.txt", unit="uV", rate_hz=RATE)
    assert_volts(read_recording("a.txt", unit="uV", rate_hz=RATE, **options))


def test_a_column_of_words_gives_labels_and_missing_rows_a_gap():
    lines = layouts.signal_text(5000).splitlines()
    words = ["cue", *(" ab"[int(code)] for code in CODES)]
    lines = [f"{line},{word}" for line, word in zip(lines, words, strict=True)]
    del lines[1501:1511]
    recording = read_recording(csv("\n".join(lines)))
    expected = VOLTS.copy()
    expected[1500:1510] = np.nan
    assert_volts(recording, expected)
    assert recording.events == EVENTS


def test_a_label_typed_another_way_does_not_split_its_trial():
    words = ["cue", *["rest"] * 100, *["Fist", "fist.", "ＦＩＳＴ", " fist"] * 25, *["rest"] * 200]
    lines = (f"{a},{b}" for a, b in zip(layouts.signal_text().splitlines(), words, strict=True))
    assert read_recording(csv("\n".join(lines))).events[1] == (0.2, 0.2, "Fist")


def test_a_channel_with_units_in_its_cells_is_not_dropped_in_silence():
    with pytest.raises(UserError, match=r"column G3.*neither labels nor plain numbers"):
        read_recording(csv(re.sub(r"(\d)\n", r"\1 uV\n", layouts.signal_text())))


def test_empty_rows_that_may_be_lost_samples_are_reported():
    rows = [f"{a},{b}" for a, b, _ in MICROVOLTS]
    rows[100:103] = [","] * 3
    recording = read_recording(csv("\n".join(["A,B", *rows, "", ","])), unit="uV", rate_hz=RATE)
    assert "among the samples, skipped: 3." in said(recording)


def test_rounded_times_give_the_round_rate_and_no_gaps():
    rows = (f"{n / 512:.3f},{a},{b}" for n, (a, b, _) in enumerate(MICROVOLTS))
    recording = read_recording(csv("time_s,A_uV,B_uV\n" + "\n".join(rows)))
    assert "may be cut short" in said(recording)
    assert (recording.rate_hz, recording.n_samples, recording.channel_names) == (
        512,
        5000,
        ["A", "B"],
    )


def test_events_beside_a_time_column_that_starts_late():
    rows = (f"{100 + n / RATE:.3f},{a},{b}" for n, (a, b, _) in enumerate(MICROVOLTS))
    path = csv("time_s,A_uV,B_uV\n" + "\n".join(rows))
    for onset in (4, 104):
        events = csv(f"onset,label\n{onset},a", "e.csv")
        assert read_recording(path, events=events).events == [(4, 0, "a")]


def test_one_column_with_decimal_commas_is_not_two_channels():
    path = csv("\n".join(f"{value:.1f}".replace(".", ",") for value in MICROVOLTS[:, 0]))
    with pytest.raises(UserError, match="two columns or one number"):
        read_recording(path, unit="uV", rate_hz=RATE)
    assert_volts(read_recording(path, unit="uV", rate_hz=RATE, decimal="comma"), VOLTS[:, :1])


@given(
    values=st.lists(st.floats(-1e7, 1e7).map(lambda x: round(x, 2)), min_size=1, max_size=6),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
    encoding=st.sampled_from(["utf-8", "utf-16", "utf-32", "cp1252"]),
)
def test_grouped_numbers_come_back(values, marks, encoding):
    cells = (f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values)
    table = read_table(
        csv(("name;µ\n" + "".join(f"x;{cell}\n" for cell in cells)).encode(encoding))
    )
    assert table.numbers(table.require("µ")).tolist() == values
