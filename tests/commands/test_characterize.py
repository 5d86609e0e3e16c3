"""The bench, on a device whose every figure is known in closed form."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from bci import Recording, read_results
from bci.core.datasheet import Characterization
from bci.core.json import from_json, to_json
from bci.report.datasheet import datasheet_report, datasheet_table
from experiments.common.parts import frontend_names
from frontends import Budget, Datasheet, FrontEnd, Ideal
from frontends.bench.characterize import characterize
from frontends.bench.rig import Rig
from frontends.bench.small_signal import measure_response
from frontends.bench.spec import read_spec
from frontends.blocks import LowPass, Series, WhiteNoise
from support import SAMPLES


class Faults:
    """-50 dB into the next site, 60 and 72 dB of rejection, a cubic term and a rail at 0.1 V."""

    def __init__(self, setup):
        self.setup, self.n_done = setup, 0

    def process(self, block):
        tones, time_s = self.setup.interference, (self.n_done + np.arange(len(block))) / 2000
        self.n_done += len(block)
        leak_v = tones.common_mode_v / 1000 + tones.supply_v / 4000
        volts = block + leak_v * np.sin(2 * np.pi * tones.frequency_hz * time_s)[:, None]
        volts = np.clip(volts + 10**-2.5 * np.roll(block, 1, axis=1), -0.1, 0.1)
        return (volts - 0.4 * volts**3).astype(np.float32)


@dataclass(frozen=True, kw_only=True)
class Known(FrontEnd):
    def build(self, setup):
        rng, n_channels = setup.noise_rng("white"), setup.n_channels
        density = np.where(np.arange(n_channels) == 9, 1e-6, 1e-7)
        noise = WhiteNoise(density, setup.rate_hz, n_channels, rng)
        return Series(noise, Faults(setup), LowPass(200, setup.rate_hz, n_channels))

    def budget(self, n_sites=None):
        costs = {"power_w": 16e-5, "area_mm2": 0.8, "amplifier_power_w": 1e-5, "supply_v": 2}
        return Budget(n_sites=16, band_hz=(1, 401), **costs)


@pytest.fixture(scope="module")
def known():
    return to_json(characterize(Known()))


def test_gain_and_phase(known):
    response = known["response"]
    ratio = np.array(response["frequencies_hz"]) / 200
    np.testing.assert_allclose(response["gain_db"], -10 * np.log10(1 + ratio**2), atol=0.25)
    np.testing.assert_allclose(response["phase_deg"], np.degrees(ratio - np.arctan(ratio)), atol=2)
    assert response["high_corner_hz"] == pytest.approx(200, rel=0.02)
    assert response["low_corner_hz"] is None


def test_noise_and_what_follows_from_it(known):
    noise, budget = known["noise"], known["budget"]
    assert noise["median_uv_rms"] == pytest.approx(2, rel=0.02)
    assert noise["output_median_uv_rms"] == pytest.approx(
        0.1 * (200 * np.arctan(2)) ** 0.5, rel=0.02
    )
    assert noise["high_gamma_nv_rthz"] == pytest.approx(100, rel=0.03)
    assert noise["sites_uv_rms"][9] == pytest.approx(20, rel=0.05)
    nef = 2e-6 * np.sqrt(2 * 5e-6 / (np.pi * 0.02585 * 4 * 1.380649e-23 * 300 * 400))
    assert (budget["nef"], budget["pef"]) == pytest.approx((nef, 2 * nef**2), rel=0.04)
    assert (budget["power_density_mw_cm2"], budget["under_tissue_limit"]) == (
        pytest.approx(20),
        False,
    )


def test_distortion_and_limits(known):
    linearity = known["linearity"]
    at = np.argmin(abs(np.array(linearity["peaks_v"]) - 0.046))
    assert linearity["thd_db"][at] == pytest.approx(20 * np.log10(0.1 * 0.0464**2), abs=0.3)
    small = np.argmin(abs(np.array(linearity["peaks_v"]) - 1e-3))
    assert linearity["sndr_db"][small] == pytest.approx(20 * np.log10(707 / 1.49), abs=0.7)
    assert linearity["largest_peak_v"] == pytest.approx(0.102, rel=0.03)
    assert list(known["offset"].values()) == pytest.approx([0.0985, 0.0985], rel=0.025)


def test_leaks(known):
    assert known["crosstalk"]["worst_db"] == pytest.approx(-50, abs=0.1)
    assert known["cmrr"]["rejection_db"] == pytest.approx(60, abs=0.1)
    assert known["psrr"]["rejection_db"] == pytest.approx(72, abs=0.1)


def test_a_black_box_with_fresh_noise_shows_no_leak_that_it_lacks():
    class Box:
        rng = np.random.default_rng(0)

        def replay(self, recording):
            volts = recording.volts + self.rng.normal(0, 3e-6, recording.volts.shape)
            return recording.with_blocks(lambda: [volts])

    results = to_json(characterize(Box(), n_sites=64, noise_s=2))
    assert results["noise"]["density_nv_rthz"] == pytest.approx(3000 / 1000**0.5, rel=0.03)
    assert (results["crosstalk"]["worst_db"], results["cmrr"]["rejection_db"]) == (None, None)
    assert results["offset"] == {"positive_v": 1, "negative_v": 1}


def test_the_ideal_device_has_no_fault():
    results = characterize(Ideal(), noise_s=2)
    assert (results.noise.median_uv_rms, results.linearity.largest_peak_v) == (0, 1)
    assert results.response.high_corner_hz is None
    assert "over 1000 mV" in str(datasheet_report(results).sections[0])


@pytest.mark.parametrize("name", [name for name in frontend_names() if name != "ideal"])
def test_every_device_gets_a_datasheet_with_origins(bci, name):
    short = ["bench.n_sites=5", "bench.noise_s=2", "bench.settling_s=0.2"]
    assert "NEF" in bci("characterize", f"frontend={name}", *short, "out=run")
    results = read_results("run")
    assert results["response"]["gain_at_10_hz"] == pytest.approx(1, abs=0.06)
    assert results["budget"]["power_w"] > 0
    assert (results["budget"]["under_tissue_limit"] is None) != results["budget"]["on_tissue"]
    assert "reported" in {parameter["origin"] for parameter in results["parameters"]}


def test_a_stored_datasheet_opens_and_renders():
    results = read_results(SAMPLES / "characterize_results_v1.json")
    assert "igzo_afe adds" in datasheet_report(from_json(Characterization, results)).answer


def test_a_slow_high_pass_leaves_no_ripple_in_the_measured_gain():
    corner_hz = 0.1

    class Coupled:
        def replay(self, recording):
            b, a = signal.butter(1, corner_hz, "highpass", fs=recording.rate_hz)
            volts = recording.volts.astype(float)
            return Recording(signal.lfilter(b, a, volts - volts[0], axis=0), recording.rate_hz)

    response = measure_response(Rig(Coupled(), 1000.0, 1.0), 2)
    true_db = -10 * np.log10(1 + (corner_hz / response.frequencies_hz) ** 2)
    np.testing.assert_allclose(response.gain_db, true_db, atol=0.01)


def test_the_gain_is_absolute_and_a_headstage_has_no_tissue_limit():
    class Weak(Known):
        nominal_gain = 0.3

        def budget(self, n_sites=None):
            return replace(super().budget(), on_tissue=False, amplifier_power_w=1e-8)

    results = characterize(Weak(), n_sites=2, noise_s=2, settling_s=0.2)
    shown = {row[0]: row[1:] for row in datasheet_table(results).rows}
    assert shown["Gain"][0] == "0.301 V/V"  # The neighbour's leak adds 0.3 %.
    assert "does not apply" in shown["Power density"][1]
    assert results.budget.under_tissue_limit is None
    assert results.noise_budget is None
    assert "NEF of 0.27" in results.flags[0]


def test_the_budget_gives_each_sources_share_in_every_output(bci):
    chip = ["frontend=datasheet", "frontend.noise_nv_rthz=50", "frontend.flicker_corner_hz=100"]
    terminal = bci("characterize", *chip, "bench.band_hz=[10,400]", "spec=200", "out=run")
    results = read_results("run")
    budget, flicker = results["noise_budget"], 100 * np.log(40) / 390
    shares = {source["name"]: source["share"] for source in budget["sources"]}
    assert shares == pytest.approx(
        {"thermal": 1 / (1 + flicker), "flicker": 1 / (1 + 1 / flicker)}, rel=1e-3
    )
    assert budget["agrees"]
    high_gamma = 50 * np.sqrt(1 + 100 * np.log(125 / 70) / 55)
    assert results["spec"]["measured_nv_rthz"] == pytest.approx([high_gamma], rel=0.02)
    assert "0.36 times that over 70-125 Hz" in terminal
    assert "48.6 %" in terminal
    assert "Noise budget: flicker" in Path("run/results.csv").read_text(encoding="utf-8")
    assert Path("run/noise_budget.png").exists()


@pytest.mark.parametrize(
    "settings",
    [
        {"range_vpp": 0.02, "bits": 8},  # Silence never leaves one code.
        {"range_vpp": 2, "bits": 10, "rate_hz": 1000},  # The usual tones fall between two codes.
        {"range_vpp": 4e-4, "bits": 8, "band_hz": (5, 200)},  # They would clip.
        {"range_vpp": 0.01, "bits": 12, "rate_hz": 30_000},
        {"band_hz": (20, 150), "lowpass_order": 2, "noise_position": "after_filters"},
    ],
)
def test_a_users_chip_has_a_budget_that_sums_to_its_noise(settings):
    device = Datasheet(noise_nv_rthz=30, **settings)
    rate_hz = min(2000, device.rate_hz or 2000)
    budget = characterize(device, rate_hz=rate_hz, noise_s=8, settling_s=0.2).noise_budget
    assert budget.total.uv_rms == pytest.approx(budget.measured.uv_rms, rel=0.03)
    assert budget.agrees


def test_a_budget_that_misses_the_measured_noise_says_so():
    class Hopeful(Known):
        def noise_sources(self, hz, rate_hz):
            return {"_$own$": np.full(len(hz), 90e-9**2)}

    results = characterize(Hopeful(), n_sites=4, noise_s=4, settling_s=0.2)
    assert not results.noise_budget.agrees
    assert "misses the measured noise by over 5 %: 1.8 against" in str(
        datasheet_report(results).conditions
    )


def test_a_spec_comes_from_a_sweep_with_its_interval():
    spec = read_spec(str(SAMPLES / "sweep_results_v1.json"))
    assert (spec.nv_rthz, spec.ci_high_nv_rthz) == pytest.approx((77.4, 3000), rel=0.01)
    assert (spec.bands_hz, spec.simulated) == ([(70, 125)], True)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("-3", "above 0"),
        ("nan", "above 0"),
        ("[1,2]", "above 0"),
        ("no such folder", "no readable results"),
        (SAMPLES / "design_results_v1.json", "`bci design`"),
    ],
)
def test_a_bad_spec_is_refused(bci, spec, cause):
    assert cause in bci("characterize", f"spec={spec}", refused=True)


def test_the_headline_counts_a_converter_that_silence_leaves_on_one_code():
    device = Datasheet(noise_nv_rthz=30, range_vpp=0.02, bits=8, rate_hz=1000)
    results = characterize(device, n_sites=4, noise_s=4, settling_s=0.2)
    assert results.noise.median_uv_rms == 0
    shown_uv = float(datasheet_report(results).answer.split("adds")[1].split()[0])
    assert shown_uv == pytest.approx(0.02e6 / 256 / 12**0.5, rel=0.03)


def test_an_addressed_array_is_measured_on_the_row_that_is_read(bci):
    probe = ["frontend=tft_mux", "frontend.mode=addressing", "frontend.mux_ratio=2"]
    bci("characterize", *probe, "frontend.selected_row=1", "bench.n_sites=32", "out=run")
    results = read_results("run")
    assert results["n_sites"] == 16 and "Only 16 of 32" in " ".join(results["flags"])
    assert results["response"]["gain_at_10_hz"] == pytest.approx(1, abs=0.05)
    assert 2.5 < results["noise"]["median_uv_rms"] < 4.5  # The board alone has 2.5.
