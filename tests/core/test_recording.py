import mne
import numpy as np
import pytest
from hypothesis import given

from bci import Event, Recording, UserError, load_gripforce, read_recording
from support import GRIPFORCE_HEADER, block_sizes, noise, shared_data, welch_density

EVENTS = [Event(1.0, 0.5, "a"), Event(3.0, 0.5, "b")]


def written(tmp_path, ending, extra=None, scale=1.0):
    """Write three ECoG channels, and perhaps a fourth called `extra`, with MNE."""
    volts = noise(5000, 3) * scale
    columns = volts if extra is None else np.column_stack([volts, extra])
    names = ["G1", "G2", "S1", "extra"][: columns.shape[1]]
    raw = mne.io.RawArray(
        columns.T.astype(float), mne.create_info(names, 1000, "eeg"), verbose=False
    )
    raw.set_annotations(mne.Annotations(*zip(*EVENTS, strict=True)))
    path = tmp_path / f"a_raw.{ending}"
    if ending == "fif":
        raw.save(path, verbose="error")
    else:
        mne.export.export_raw(path, raw, verbose="error")
    return path, volts


@pytest.mark.parametrize("ending", ["fif", "edf", "vhdr"])
def test_files_read_back_in_volts(tmp_path, ending):
    path, volts = written(tmp_path, ending)
    recording = read_recording(path, channels="G*")
    assert (recording.channel_names, recording.rate_hz) == (["G1", "G2"], 1000)
    np.testing.assert_allclose(recording.volts, volts[:, :2], atol=5e-9)
    assert [(*event[:2], event.label[-1]) for event in recording.events] == EVENTS


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_code_channel_gives_events_and_is_no_feature(tmp_path, unit):
    codes = np.zeros(5000)
    codes[500:1500], codes[1500:1800], codes[4000:] = 2, 5, 2
    recording = read_recording(written(tmp_path, "fif", codes * unit)[0], "*", labels="extra")
    assert recording.events == [(0.5, 1, "2"), (1.5, 0.3, "5"), (4, 1, "2")]
    assert "extra" not in recording.channel_names


@pytest.mark.parametrize("sign", [1, -1])
def test_an_analog_channel_gives_movements(tmp_path, sign):
    force = 3 + noise(5000, 1, 0.02)[:, 0]
    force[1000:1600] += sign
    force[3000:4000] += sign / 2
    events = read_recording(written(tmp_path, "fif", force)[0], labels="extra").events
    np.testing.assert_allclose([event[:2] for event in events], [(1, 0.6), (3, 1)], atol=0.02)


@pytest.mark.parametrize(("scale", "remedy"), [(1e6, "1e-6"), (1e3, "0.001"), (1e-3, "1000")])
def test_a_wrong_unit_is_refused_with_the_scale_that_mends_it(tmp_path, scale, remedy):
    path, volts = written(tmp_path, "fif", scale=scale)
    with pytest.raises(UserError, match=f"data.scale={remedy} "):
        read_recording(path)
    np.testing.assert_allclose(
        read_recording(path, scale=float(remedy)).volts, volts / scale, rtol=1e-5
    )


def test_gripforce_has_its_published_levels_and_grips():
    path = shared_data(GRIPFORCE_HEADER)
    with pytest.raises(UserError, match=r"measures \d\d\.?\d* V rms.*data.scale=1e-6"):
        read_recording(path, "ECOG*")
    recording = read_recording(path, "ECOG*", 1e-6, "MOV_RIGHT")
    density = 1e9 * welch_density(recording.volts, 1000, (70, 125))
    np.testing.assert_allclose(density, [380, 305, 324, 235, 264, 255], rtol=0.01)
    grips = [(event.onset_s, event.onset_s + event.duration_s) for event in recording.events]
    np.testing.assert_allclose(grips, [(3.2, 3.9), (10.2, 10.9), (14.9, 15.9)], atol=0.11)


def test_a_wheel_with_another_checksum_is_not_opened(tmp_path):
    (tmp_path / "other.whl").write_bytes(b"PK")
    with pytest.raises(UserError, match="checksum"):
        load_gripforce(tmp_path / "other.whl")
    assert not (tmp_path / "cache").exists()


def test_gripforce_comes_from_the_cache_unless_that_is_damaged(tmp_path, monkeypatch):
    import shutil

    monkeypatch.setenv("PIP_NO_INDEX", "1")
    cached = tmp_path / "cache" / "gripforce"
    shutil.copytree(shared_data("gripforce"), cached, copy_function=shutil.copyfile)
    assert load_gripforce().volts.shape == (19001, 6)
    assert load_gripforce().positions_mm.shape == (6, 3)
    next(cached.rglob("*.eeg")).write_bytes(b"damaged")
    with pytest.raises(UserError, match=r"could not download.*data\.wheel"):
        load_gripforce()


def test_mne_round_trip_keeps_everything():
    positions = [[0, 0, 1], [3, 0, 1]]
    first = Recording(
        noise(5000, 2), 1000, ["x", "y"], EVENTS, positions, simulated=True, mains_hz=60
    )
    raw = first.to_mne()
    np.testing.assert_array_equal(raw.get_data().T, first.volts)
    back = Recording.from_mne(raw)
    assert back.sha256() == first.sha256()
    assert (back.simulated, back.mains_hz) == (True, 60)
    np.testing.assert_allclose(back.positions_mm, positions)
    assert Recording.from_mne(raw.crop(2)).events == [(1, 0.5, "b")]


@given(sizes=block_sizes)
def test_a_recording_read_on_demand_equals_one_in_memory(sizes):
    volts = noise(500, 2)
    lazy = Recording.from_blocks(lambda: np.split(volts, np.cumsum(sizes)), 500, 2, 1000)
    assert [len(block) for block in lazy.blocks(128)] == [128, 128, 128, 116]
    assert lazy.sha256() == Recording(volts, 1000).sha256()
    assert not lazy.in_memory
    np.testing.assert_array_equal(lazy.volts, volts)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros(5), 1000), r"volts\[:, None\]"),
        ((np.zeros((5, 2)), 0), "rate_hz"),
        ((np.zeros((5, 2)), 1000, ["a"]), "1 channel names for 2"),
        ((np.zeros((5, 2)), 1000, ["a", "a"]), "named 'a'"),
        ((np.zeros((5, 2)), 1000, None, [(1, "a")]), "onset_s, duration_s, label"),
        (([[0, 0], [0, np.nan]], 1000), "NaN on channel ch2 at 0.001 s"),
        (([["a"]], 1000), "real numbers"),
    ],
)
def test_a_malformed_recording_is_refused(arguments, message):
    with pytest.raises(UserError, match=message):
        Recording(*arguments)
