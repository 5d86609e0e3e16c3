"""The figures of Cisneros-Fernández et al. (2021) beside the model's."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bci.core.arrays import Floats
from bci.core.recording import Recording
from bci.dsp.spectrum import welch_spectrum
from frontends.claims import Claim
from frontends.conditions import Setup
from frontends.gfet_roic.calibration import ROW_PATTERN, Settings
from frontends.gfet_roic.chip import Chip
from frontends.gfet_roic.device import GfetRoic
from frontends.gfet_roic.parameters import PGA_GAINS
from frontends.gfet_roic.sensors import DAY_S

_RATE_HZ = 1000.0
_BAND_HZ = (1.0, 100.0)


def claims(seed: int) -> Iterator[Claim]:
    """Yield a row for each published figure. One given as typical has a tolerance of 10 %."""
    device = GfetRoic(seed=seed)
    yield from _noise(device)
    yield from _signal(device)
    yield from _calibration(device)
    yield from _converter(device)
    yield from _costs(device)


def _noise(device: GfetRoic) -> Iterator[Claim]:
    def median_uv(model: GfetRoic, n_sites: int, duration_s: float) -> float:
        silence = Recording(np.zeros((round(duration_s * _RATE_HZ), n_sites)), _RATE_HZ)
        rms_v = welch_spectrum(model.replay(silence), segment_s=4).rms_v(_BAND_HZ)
        return 1e6 * float(np.median(rms_v[rms_v > 0]))

    yield Claim(
        name="Median noise, 1-100 Hz",
        paper=32,
        measured=median_uv(device, 512, 12),
        unit="µVrms",
        kind="fitted",
        tolerance=3.2,
        source="section IX",
        note="Fitted on the full array. The paper's probe had 16 of the 32 columns.",
    )

    # Ten times the flicker leaves the readout's own noise negligible.
    loud = replace(
        device,
        fidelity="circuit",
        site_rate_hz=10e3,
        flicker_nv_rthz=10 * device.flicker_nv_rthz,
        flicker_spread=0.0,
        bridge_error=0.0,
    )
    unfolded_uv = 1e-3 * loud.flicker_nv_rthz * math.sqrt(math.log(_BAND_HZ[1] / _BAND_HZ[0]))
    yield Claim(
        name="Sensor noise added by folding at 10 kS/s, 1-100 Hz",
        paper=0,
        measured=20 * math.log10(median_uv(loud, 16, 6) / unfolded_uv),
        unit="dB",
        kind="predicted",
        tolerance=1,
        source="section III",
        note="Circuit fidelity, against pure 1/f. The paper says that the noise is preserved.",
    )

    chip, calibration = Chip(device, 0), device.calibration()
    bare = np.array([chip.read(Settings(probe=False, n_frames=1))[0, :, 0] for _ in range(400)])
    gain_per_v = np.median(abs(calibration.gain_per_v))
    bare_v_rthz = np.median(bare.std(axis=0)) / gain_per_v / math.sqrt(device.output_rate_hz / 2)
    yield Claim(
        name="Readout noise with no probe, over the sensor's at 100 Hz",
        paper=0,
        measured=20 * math.log10(bare_v_rthz / (1e-9 * device.flicker_nv_rthz / 10)),
        unit="dB",
        kind="predicted",
        relation="at most",
        source="section IX",
        note="With a probe attached, a row's thermal noise folds down too, and the model's floor "
        "meets the sensor's flicker noise below 100 Hz.",
    )

    network = chip.network(chip.sensors.conductance_s(calibration.gate_bias_v))
    noise_gain = chip.gain_ohm * chip.input_s(network.row_admittance_s[:, None])
    yield Claim(
        name="Preamplifier noise gain with 32 columns",
        paper=400,
        measured=float(np.median(noise_gain)),
        unit="V/V",
        kind="input",
        tolerance=40,
        source="equation 4",
        note="From the solved network.",
    )


def _signal(device: GfetRoic) -> Iterator[Claim]:
    circuit = replace(device, fidelity="circuit")
    peaks_v = _peaks_v(circuit, np.full(64, 1e-3), 10, 0.6)
    yield Claim(
        name="1 mV at 10 Hz after calibration, median site",
        paper=1,
        measured=1e3 * float(np.median(peaks_v)),
        unit="mV",
        kind="predicted",
        tolerance=0.05,
        source="section IX",
        note="Circuit fidelity. The gains come from the simulated calibration alone.",
    )

    # A slower scan keeps two cycles cheap; the double sampling still acts on every sample.
    slow = replace(circuit, site_rate_hz=200.0)
    peaks_v = _peaks_v(slow, np.full(8, 5e-3), 0.05, 40, rate_hz=20)
    yield Claim(
        name="Gain at 0.05 Hz through the double sampling",
        paper=1,
        measured=float(np.median(peaks_v)) / 5e-3,
        unit="V/V",
        kind="predicted",
        tolerance=0.05,
        source="section V",
        note="Circuit fidelity, scanned at 200 S/s.",
    )

    # As in the paper's simulation, the readout is ideal but for the tracks.
    tracks_only = replace(
        device,
        flicker_nv_rthz=0.0,
        dead_fraction=0.0,
        bridge_error=0.0,
        preamp_bandwidth_hz=3 * device.preamp_bandwidth_hz,
    )
    peaks_v = _peaks_v(tracks_only, np.append(15e-3, np.zeros(63)), 10, 40)
    yield Claim(
        name="Crosstalk along a row with tracks of 1 Ω",
        paper=-20 * math.log10(2**10),
        measured=20 * math.log10(np.median(peaks_v[1:32]) / peaks_v[0]),
        unit="dB",
        kind="predicted",
        relation="at most",
        source="section III",
        note="The paper's bound is 10 bits, for the tracks alone. Median site of the driven row; "
        "in the whole chain, the next column also takes what the preamplifier has not settled.",
    )

    hour = Recording(np.zeros((3600, 32)), 1.0)
    slopes_v_s = np.polyfit(np.arange(3600), device.replay(hour).volts, 1)[0]
    yield Claim(
        name="Drift",
        paper=50,
        measured=1e3 * DAY_S * float(np.median(abs(slopes_v_s))),
        unit="mV/day",
        kind="input",
        tolerance=5,
        source="section II",
    )


def _calibration(device: GfetRoic) -> Iterator[Claim]:
    found = device.calibration()
    # The readings hold only ratios; the nominal DAC turns them into amperes, as on a bench.
    code_3_ohm = 0.7 * device.offset_unit_ohm
    sensor_a = -found.offset_v / code_3_ohm
    full_scale_a = 1 / (float(found.offset_gain_per_v[:, 3].mean()) * code_3_ohm)
    residues = abs(found.residue - np.median(found.residue, axis=1, keepdims=True))[found.working]
    yield Claim(
        name="Gate bias that calibration chooses",
        paper=100,
        measured=round(1e3 * found.gate_bias_v, 3),
        unit="mV",
        kind="fitted",
        tolerance=10,
        source="section VIII",
    )
    yield Claim(
        name="Sensor current at 100 mV",
        paper=50,
        measured=1e6 * sensor_a,
        unit="µA",
        kind="fitted",
        tolerance=5,
        source="section IV",
    )
    yield Claim(
        name="Full scale at a gain of 2",
        paper=10,
        measured=1e6 * full_scale_a,
        unit="±µA",
        kind="input",
        tolerance=0.5,
        source="section VIII",
    )
    yield Claim(
        name="Residue of the offset DAC",
        paper=5,
        measured=100 * float(np.percentile(residues, 95)) * full_scale_a / sensor_a,
        unit="±%",
        kind="input",
        relation="at most",
        tolerance=0.5,
        source="section IV",
        note="95th percentile of the working sites; half a step of the DAC.",
    )
    yield Claim(
        name="Row parameters that the 16 measurements determine",
        paper=16,
        measured=_pattern_rank(device),
        unit="unknowns",
        kind="predicted",
        source="equation 5",
        note="The rank of equation 5 over the paper's pattern: its first six measurements lie on "
        "one line. Only products and ratios follow, which is all that equalisation needs.",
    )


def _pattern_rank(device: GfetRoic) -> int:
    code, step, millivolts = np.array(ROW_PATTERN).T

    def equation_5(unknowns: Floats) -> Floats:
        offset_ohm = device.offset_unit_ohm * 7 / (7 + code) * unknowns[code]
        gain = 2 * np.array(PGA_GAINS)[step] * unknowns[8 + step] * unknowns[12]
        ratio = device.transimpedance_ohm * unknowns[13] / offset_ohm
        first_v, second_v = 1e-3 * unknowns[14:]
        return gain * (ratio * 1e-3 * millivolts - (1 + ratio) * first_v) + second_v

    jacobian = [(equation_5(1 + d) - equation_5(1 - d)) / 2e-5 for d in 1e-5 * np.eye(16)]
    return int(np.linalg.matrix_rank(np.array(jacobian), tol=1e-7))


def _converter(device: GfetRoic) -> Iterator[Claim]:
    chip, n_samples = Chip(device, 0), 1 << 16
    cycles, half = round(1500 / device.clock_hz * n_samples) | 1, chip.converter.n_codes / 2
    levels = half + half / 2 * np.sin(2 * np.pi * cycles * np.arange(n_samples) / n_samples)
    rng = Setup(1, device.clock_hz, device.seed).noise_rng("converter test")
    levels += rng.normal(0, math.sqrt(chip.capacitor_noise_lsb2(0)), n_samples)
    power = abs(np.fft.rfft(chip.converter.mean_codes(levels[None]))) ** 2
    rest = np.delete(power, [0, cycles])
    yield Claim(
        name="Effective bits of the converter",
        paper=10,
        measured=(10 * math.log10(4 * power[cycles] / rest.sum()) - 1.76) / 6.02,
        unit="bits",
        kind="fitted",
        tolerance=0.5,
        source="section IX",
        note="1.5 kHz at -6 dBFS, referred to full scale.",
    )
    yield Claim(
        name="Spurious-free dynamic range of the converter",
        paper=90,
        measured=10 * math.log10(power[cycles] / rest.max()),
        unit="dB",
        kind="predicted",
        tolerance=3,
        source="section IX",
        note="Dead zones that repeat every 128 codes and cost 3 bits put their power into some "
        "hundred high harmonics, so they cannot also leave 90 dB. The paper may count only low "
        "harmonics, or the chip's dead zones may be less regular.",
    )


def _costs(device: GfetRoic) -> Iterator[Claim]:
    budget = device.budget()
    assert budget.power_w and budget.area_mm2 and budget.data_rate_bit_s and budget.n_wires
    frames = device.open(1, _RATE_HZ).process(np.zeros((20_000, 1), np.float32))
    for name, paper, measured, unit, source in (
        ("Rate of a site", 13.2, len(frames) / 20e3, "kS/s", "section VI"),
        ("Power of a site", 36, 1e6 * budget.power_w / budget.n_sites, "µW", "section VII"),
        ("Area of a site", 0.018, budget.area_mm2 / budget.n_sites, "mm²", "section VII"),
        ("Output of eight lines", 8 * 27, budget.data_rate_bit_s / 1e6, "Mbit/s", "section IV"),
        ("Wires to the probe", 64, budget.n_wires, "wires", "section IV"),
    ):
        yield Claim(
            name=name,
            paper=paper,
            measured=measured,
            unit=unit,
            kind="input",
            tolerance=0.02 * paper,
            source=source,
            note="The abstract's 0.012 mm² does not fit the chip's area." if unit == "mm²" else "",
        )


def _peaks_v(
    device: GfetRoic, given_v: Floats, hz: float, duration_s: float, rate_hz: float = _RATE_HZ
) -> Floats:
    """Drive each site with a sine of its given peak, and return the peaks that come back."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    sine, cosine = np.sin(2 * np.pi * hz * time_s), np.cos(2 * np.pi * hz * time_s)
    seen = device.replay(Recording(np.outer(sine, given_v), rate_hz)).volts
    fit = np.linalg.lstsq(np.column_stack([sine, cosine, time_s, time_s**0]), seen)[0]
    return np.hypot(fit[0], fit[1])
