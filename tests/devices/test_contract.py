"""What every front end that ships must do."""

import dataclasses
import re

import numpy as np
import pytest
from omegaconf import OmegaConf

from bci import Recording, UserError
from experiments.common.parts import build_frontends, frontend_names
from support import in_blocks, noise, phasor, silence, sine

SHARED = ("seed", "fidelity", "wired_channels", "circuit_limit_s")


def make(name, **settings):
    config = OmegaConf.create({"frontends": [name], "devices": {name: settings}, "seed": 0})
    return build_frontends(config)[name]


@pytest.fixture(params=frontend_names())
def name(request):
    return request.param


@pytest.fixture(params=["fast", "circuit"])
def device(name, request):
    return make(name, fidelity=request.param)


@pytest.mark.parametrize("rate_hz", [512, 2048])
def test_a_sine_comes_back_in_shape_size_and_time(device, rate_hz):
    given = sine(10, 1e-3, 1, 5, rate_hz).with_events([(0.5, 0.1, "a")])
    seen = device.replay(given)
    assert (seen.volts.shape, seen.rate_hz, seen.events) == (
        given.volts.shape,
        rate_hz,
        given.events,
    )
    assert seen.volts.dtype == np.float32
    gains = phasor(np.nan_to_num(seen.volts), 10, rate_hz) / 1e-3
    assert np.median(abs(gains)) == pytest.approx(1, abs=0.05)
    assert abs(np.median(np.angle(gains))) / (2 * np.pi * 10) < 0.3e-3


def test_any_split_gives_the_same_output_noise_included(device):
    volts = noise(260, 3)
    whole = device.open(3, 1000).process(volts)
    assert len(whole) > 50
    for sizes in ([1], [0, 7, 64, 2]):
        np.testing.assert_array_equal(in_blocks(device.open(3, 1000).process, volts, sizes), whole)


def test_the_seed_and_the_draw_fix_the_noise(name):
    given = Recording(noise(500, 4), 1000)
    first = make(name).replay(given).volts
    np.testing.assert_array_equal(make(name).replay(given).volts, first)
    for other in (make(name, seed=1).replay(given), make(name).replay(given, draw=1)):
        assert np.array_equal(other.volts, first) == (name == "ideal")


def test_more_channels_than_sites_use_several_devices(name):
    seen = make(name).replay(Recording(noise(100, 1100), 1000))
    assert np.unique(seen.volts, axis=1).shape[1] > 1000


def test_only_wired_channels_carry_signal(name):
    volts = noise(300, 5)
    seen = make(name, wired_channels=[3, 1]).replay(Recording(volts, 1000)).volts
    np.testing.assert_array_equal(
        seen[:, [1, 3]], make(name).replay(Recording(volts[:, [1, 3]], 1000)).volts
    )
    assert not seen[:, [0, 2, 4]].any()


@pytest.mark.parametrize("name", frontend_names()[1:])
def test_clipping_is_counted_and_reported(name, caplog):
    make(name).replay(Recording(noise(300, 3), 1000))
    assert "clip" not in caplog.text
    make(name).replay(sine(10, 1.0, 0.3, 3))
    assert int(re.search(r"clipped (\d+) samples", caplog.text)[1]) > 300


@pytest.mark.parametrize("name", ["gfet_roic", "tft_mux"])
def test_dead_sites_are_counted_and_reported(name, caplog):
    gains = abs(phasor(make(name).replay(sine(10, 1e-3, 0.4, 256)).volts, 10, 1000)) / 1e-3
    assert f"sites: {np.sum(gains < 0.8)} of 256" in caplog.text


@pytest.mark.parametrize("name", frontend_names()[1:])
def test_an_oversized_circuit_run_is_refused_before_a_sample_is_read(name):
    hour = Recording.from_blocks(pytest.fail, 3_600_000, 1024, 1000)
    with pytest.raises(UserError, match=r"roughly \d+ s.*fidelity=fast"):
        make(name, fidelity="circuit").replay(hour)


def test_lost_input_stays_lost(name):
    volts = noise(600, 2)
    volts[200:250, 1] = np.nan
    lost = np.isnan(make(name).replay(Recording(volts, 1000, allow_lost=True)).volts)
    assert lost[200:250, 1].all()
    assert lost.sum() < 100


def test_a_recording_read_on_demand_stays_so(name):
    given = silence(0.3, 2)
    seen = make(name).replay(Recording.from_blocks(lambda: given.blocks(7), 300, 2, 1000))
    assert not seen.in_memory
    np.testing.assert_array_equal(seen.volts, make(name).replay(given).volts)


def test_every_parameter_has_an_origin(name):
    device = make(name)
    declared = {parameter.name: parameter for parameter in device.parameters()}
    assert {field.name for field in dataclasses.fields(device)} == {*declared, *SHARED}
    for parameter in declared.values():
        assert parameter.origin in ("reported", "derived", "fitted", "assumed")
        assert parameter.source


def test_bad_settings_are_refused(name):
    with pytest.raises(UserError, match="Did you mean 'circuit'"):
        make(name, fidelity="circut")
    for parameter in make(name).parameters():
        with pytest.raises(UserError, match=parameter.name):
            make(name, **{parameter.name: "nonsense"})


@pytest.mark.parametrize("name", ["tft_mux", "igzo_afe", "gfet_roic", "neurobus", "wireless"])
@pytest.mark.parametrize("n_sites", [0, -4, 2.5])
def test_a_budget_needs_a_whole_number_of_sites(name, n_sites):
    with pytest.raises(UserError, match="n_sites"):
        make(name).budget(n_sites)
