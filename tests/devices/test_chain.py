"""Electrodes, and stages in series from Python and from YAML."""

import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from netlists import (
    FOUR_KT,
    amplifier,
    band_pass,
    measured_gain,
    ngspice,
    noise_ratios,
    total_nv_rthz,
)
from omegaconf import OmegaConf

from bci import Recording, UserError, read_results
from bci.benchmarking.fingerprint import Fingerprinter
from experiments.common.parts import build_frontend
from frontends import (
    Chain,
    Converter,
    Datasheet,
    Electrode,
    GfetRoic,
    Ideal,
    IgzoAfe,
    Interference,
    NeuroBus,
    Spice,
    TftMux,
    WirelessEcog,
)
from support import ROOT, SMALL_DATA, cut_trials, in_blocks, noise, phasor, silence, sine

HZ = np.array([2, 10, 70, 125, 300, 440.0])
HOUR = Recording.from_blocks(pytest.fail, 3_600_000, 1024, 1000)
SWEPT_HZ = np.geomspace(1e5, 0.1, 61)  # Potentiostats sweep downward.


def randles_ohm(hz):
    return 2e4 + 1 / (1 / 5e8 + (1j * hz / 1e3) ** 0.8 / 2e5)


def model(**keys):
    return Electrode(ohm_at_1khz=abs(randles_ohm(1e3)), exponent=0.8, series_ohm=2e4, **keys)


def export(header, *columns, separator=",", row="{}", footer=""):
    rows = [row.format(separator.join(f"{x:.6e}" for x in r)) for r in zip(*columns, strict=True)]
    Path("z.txt").write_text("\n".join([*filter(None, [header]), *rows, footer]), "utf-8")
    return "z.txt"


Z = randles_ohm(SWEPT_HZ)
POLAR, CARTESIAN = (abs(Z), np.angle(Z, deg=True)), (Z.real, Z.imag)


@pytest.mark.parametrize("is_measured", [False, True])
def test_an_electrode_has_its_divider_and_its_thermal_noise(is_measured):
    load = {"load_ohm": 20e6, "load_f": 50e-12}
    electrode = model(**load)
    if is_measured:
        electrode = Electrode(impedance=export("f,|Z| (Ω),Phase (°)", SWEPT_HZ, *POLAR), **load)

    def divider(hz):
        load_ohm = 1 / (1 / 20e6 + 2j * np.pi * hz * 50e-12)
        return load_ohm / (load_ohm + randles_ohm(hz))

    np.testing.assert_allclose(measured_gain(electrode, HZ, 1000), divider(HZ), 0.01)
    ratios = noise_ratios(
        electrode, lambda hz: FOUR_KT * randles_ohm(hz).real * abs(divider(hz)) ** 2
    )
    np.testing.assert_allclose(ratios, 1, atol=0.03)
    sources = electrode.noise_sources(HZ, 1000)
    np.testing.assert_allclose(sources["electrode"], FOUR_KT * randles_ohm(HZ).real, 0.005)


@pytest.mark.parametrize(
    ("header", "columns", "layout", "doubt"),
    [
        (
            "EC-Lab ASCII FILE\nfi  100.000  kHz\n\nfreq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\t|Z|/Ohm",
            (Z.real, -Z.imag, abs(Z)),
            {"separator": "\t"},
            "",
        ),
        (
            "FREQINIT\tQUANT\t1E5\tInitial Freq. (Hz)\nOCVCURVE\tTABLE\n\tPt\tT\tVf\n"
            + "\t0\t0.1\t-0.2\n" * 500
            + "ZCURVE\tTABLE\n\tPt\tFreq\tZreal\tZimag\tOver\n\t#\tHz\tohm\tohm\tbits",
            CARTESIAN,
            {"separator": "\t", "row": "\t0\t{}\t....a", "footer": "EXPERIMENTABORTED\tTOGGLE\tT"},
            "",
        ),
        ("Low Frequency (Hz) = 0.1\n\nFreq/Hz, Z'/ohm, Z\"/ohm\n", CARTESIAN, {}, ""),
        ("Frequency (Hz);Z (kΩ);-Phase (°)", (abs(Z) / 1e3, -POLAR[1]), {"separator": ";"}, ""),
        ("frequency,Magnitude (MOhm),Phase (rad)", (abs(Z) / 1e6, np.angle(Z)), {}, ""),
        ("Freq(Hz),Z'(a),Z''(b)", CARTESIAN, {}, "ohms are assumed"),
        ("frequency,Zre (ohm),Zim (ohm)", (Z.real, -Z.imag), {}, "opposite sign"),
        ("frequency,Impedance (ohm)", (abs(Z),), {}, "gives no phase"),
    ],
    ids=lambda value: re.sub(r"\W", "", value)[:12] if isinstance(value, str) else "",
)
def test_potentiostats_exports(header, columns, layout, doubt):
    electrode = Electrode(impedance=export(header, SWEPT_HZ, *columns, **layout))
    np.testing.assert_allclose(electrode.impedance_ohm(HZ), randles_ohm(HZ), 0.01)
    wanted_nv = 1e9 * np.sqrt(FOUR_KT * randles_ohm(HZ).real)
    np.testing.assert_allclose(total_nv_rthz(electrode, HZ), wanted_nv, 0.01)
    assert [doubt in flag for flag in electrode.flags()] == [True] * bool(doubt)


def test_a_scattered_measurement_is_smoothed_and_a_spoilt_one_flagged():
    scatter = np.random.default_rng(0).normal(0, 0.01, (2, len(Z)))
    ohm = Z * (1 + scatter[0] + 1j * scatter[1])
    titles = {"impedance_columns": ["frequency", "Zreal (ohm)", "Zimag (ohm)"], "load_f": 1e-9}
    electrode = Electrode(impedance=export("", SWEPT_HZ, ohm.real, ohm.imag), **titles)
    wanted = 1 / (1 + 2j * np.pi * HZ * 1e-9 * randles_ohm(HZ))
    np.testing.assert_allclose(measured_gain(electrode, HZ, 1000), wanted, 0.02)
    ohm[33] *= 1.5
    spoilt = Electrode(impedance=export("", SWEPT_HZ, ohm.real, ohm.imag), **titles)
    assert (electrode.flags(), "mains pickup" in spoilt.flags()[0]) == ([], True)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("", (SWEPT_HZ, *POLAR), "no header.*impedance_columns"),
        ("frequency,Z (ohm),Phase", (SWEPT_HZ, abs(Z), np.angle(Z)), "degrees or radians"),
        ("frequency,Z (ohm cm2),Phase", (SWEPT_HZ, *POLAR), "not ohm, kohm or Mohm"),
        (
            "frequency,Z' (ohm),Z'' (ohm)",
            (SWEPT_HZ, -Z.real, Z.imag),
            "real part that is not above",
        ),
        ("frequency,Z (ohm),Phase", (1e4 * SWEPT_HZ, *POLAR), "does not span the band"),
    ],
)
def test_a_bad_impedance_file_is_refused(header, columns, message):
    with pytest.raises(UserError, match=message):
        Electrode(impedance=export(header, *columns))


def test_keys_that_cannot_act_are_named():
    measured = Electrode(impedance=export("f,Z (ohm),Phase", SWEPT_HZ, *POLAR), exponent=0.9)
    assert Chain([measured, Converter(range_vpp=1, folding=True)]).warnings()[-2:] == [
        "electrode.exponent has no effect while the impedance comes from a file.",
        "converter.folding has no effect while rate_hz is not set.",
    ]


def test_a_chain_agrees_with_ngspice_on_the_whole_circuit():
    amp = amplifier(rin=30e6, cin=200e-12, high_hz=2000)
    chain = Chain(
        [
            Electrode(
                ohm_at_1khz=abs(5e4 + 1 / (1e-7 + 2j * np.pi * 1e-6)),
                exponent=1,
                series_ohm=5e4,
                charge_transfer_ohm=1e7,
                current_noise_a_rthz=np.sqrt(FOUR_KT / 30e6),
            ),
            Spice(ac=ngspice(amp)),
        ]
    )
    electrode = "vin tissue 0 dc 0 ac 1\nrsol tissue x 50k\nrct x in 10meg\ncdl x in 1n"
    whole = re.sub(r"vin .*\n(rin .*) noisy=0", rf"{electrode}\n\1", amp)
    whole = Spice(ac=ngspice(whole, name="whole"))
    wanted = whole.nominal_gain * whole.response(HZ)
    assert abs(wanted).max() < 85  # The divider matters.
    np.testing.assert_allclose(chain.nominal_gain * measured_gain(chain, HZ, 1000), wanted, 0.01)
    # The chain refers the resistor's noise through the divider, as ngspice does.
    np.testing.assert_allclose(total_nv_rthz(chain, HZ), total_nv_rthz(whole, HZ), 0.01)
    scale = (whole.nominal_gain / chain.nominal_gain) ** 2
    ratios = noise_ratios(chain, lambda hz: scale * whole.wideband().v2_hz(hz))
    np.testing.assert_allclose(ratios, 1, atol=0.03)
    assert chain.flags() == []
    first, second = chain.stages
    assert "23.5 fA/√Hz" in Chain([replace(first, current_noise_a_rthz=None), second]).flags()[0]


def test_later_noise_and_steps_are_referred_through_the_gain_before_them():
    first = Spice(ac=ngspice(amplifier(gain=-10)))
    second = Datasheet(noise_nv_rthz=400, band_hz=(0, 200))
    converter = Converter(range_vpp=1, bits=14, rate_hz=8000)
    chain = Chain([first, second, converter], gains=[None, 50, None])

    def gain(hz):
        return abs(band_pass(hz) / (1 + 1j * hz / 200))

    def input_v2_hz(hz):
        steps = 2.0**-28 / 12 / 4000 / (500 * gain(hz)) ** 2
        return FOUR_KT * 1e5 + abs(40e-9 / band_pass(hz)) ** 2 + steps

    assert chain.nominal_gain == pytest.approx(500, 0.002)
    np.testing.assert_allclose(abs(measured_gain(chain, HZ, 1000)), gain(HZ), 0.01)
    np.testing.assert_allclose(
        noise_ratios(chain, lambda hz: input_v2_hz(hz) * gain(hz) ** 2), 1, atol=0.03
    )
    np.testing.assert_allclose(total_nv_rthz(chain, HZ), 1e9 * input_v2_hz(HZ) ** 0.5, 0.01)
    assert "datasheet states no gain" in Chain([first, second, converter]).flags()[0]


def test_the_converters_range_and_steps_are_at_its_own_input(caplog):
    chain = Chain([Ideal(), Converter(range_vpp=1, bits=6)], gains=[500, None])
    codes = chain.replay(sine(10, 2e-3, 0.5)).volts / (1 / 500 / 64)
    np.testing.assert_allclose(codes, np.rint(codes), atol=1e-3)
    assert (round(codes.min()), round(codes.max())) == (-32, 31)
    assert "chain clipped" in caplog.text


def test_a_converter_folds_the_electrodes_noise_and_the_amplifiers():
    amp = Spice(ac=ngspice(amplifier(high_hz=5000), sweep="dec 20 0.1 100meg"))
    front = [Electrode(ohm_at_1khz=300_001, series_ohm=3e5, exponent=1, charge_transfer_ohm=2), amp]
    chain = Chain([*front, Converter(range_vpp=1, rate_hz=1000, folding=True)])
    flat_v2_hz = FOUR_KT * 4e5 * (np.pi / 2 * 5000) / 500
    np.testing.assert_allclose(noise_ratios(chain, lambda hz: flat_v2_hz), 1, atol=0.03)
    np.testing.assert_allclose(total_nv_rthz(chain, [70]), 1e9 * flat_v2_hz**0.5, 0.01)
    assert pickle.loads(pickle.dumps(chain)) == chain  # As a benchmark's workers receive it.
    for last in (Converter(range_vpp=1, rate_hz=1000), Datasheet(noise_nv_rthz=0, rate_hz=1000)):
        assert "3.96 times its density" in Chain([*front, last]).flags()[0]


def test_each_stage_has_its_own_noise_even_when_nested():
    stage = Datasheet(noise_nv_rthz=50)
    chain = Chain([Chain([stage, stage]), stage, stage])
    np.testing.assert_allclose(noise_ratios(chain, lambda hz: 100e-9**2), 1, atol=0.03)
    given = silence(0.1, 2)
    first = chain.replay(given).volts
    np.testing.assert_array_equal(replace(chain).replay(given).volts, first)
    for other in (replace(chain, seed=1).replay(given), chain.replay(given, draw=1)):
        assert abs(np.corrcoef(other.volts.ravel(), first.ravel())[0, 1]) < 0.3


@pytest.mark.parametrize(
    ("kind", "fidelity"),
    [
        (IgzoAfe, "circuit"),
        *((kind, "fast") for kind in (IgzoAfe, TftMux, GfetRoic, NeuroBus, WirelessEcog)),
    ],
)
def test_a_chain_of_one_device_is_that_device(kind, fidelity):
    given, keys = Recording(noise(400, 2), 2500), {"seed": 3, "fidelity": fidelity}
    alone = kind(**keys).replay(given).volts
    np.testing.assert_allclose(Chain([kind()], **keys).replay(given).volts, alone, atol=1e-10)


def test_blocks_lost_samples_and_cut_trials(caplog):
    chain = Chain(
        [
            model(load_f=1e-10),
            IgzoAfe(chop_hz=250, lowpass_hz=100),
            Converter(range_vpp=1, bits=20, rate_hz=500),
        ]
    )
    volts = noise(400, 2)
    volts[200:210, 1] = np.nan
    whole = chain.open(2, 1000).process(volts)
    np.testing.assert_array_equal(in_blocks(chain.open(2, 1000).process, volts, [0, 7, 1]), whole)
    assert np.isnan(whole).sum(axis=0).tolist() == [0, 5]
    assert {record.args[0] for record in caplog.records} == {"chain"}
    trials, labels = cut_trials(4)
    cut = Recording.from_epochs(trials, 500, labels, -0.5)
    seen = Chain([Electrode(ohm_at_1khz=1e4, load_ohm=1e9), Converter(range_vpp=1)]).replay(cut)
    assert seen.epochs == cut.epochs
    assert 0.1e-6 < np.std(seen.volts - cut.volts) < 1e-6


def test_a_common_mode_reaches_only_the_first_circuit():
    stages = [Datasheet(noise_nv_rthz=0, cmrr_db=db) for db in (60, 20)]
    seen = Chain(stages).replay(silence(1, 1), interference=Interference(common_mode_v=1))
    assert abs(phasor(seen.volts, 50, 1000)) == pytest.approx(1e-3, 0.001)


def test_budgets_add():
    amp = Datasheet(noise_nv_rthz=50, power_w=3e-6, area_mm2=0.1, supply_v=1.2)
    adc = Converter(range_vpp=1, bits=10, rate_hz=1000, power_w=1e-6, area_mm2=0.3)
    budget = Chain([model(), amp, adc]).budget(10)
    assert (budget.power_w, budget.area_mm2) == pytest.approx((40e-6, 4))
    assert (budget.data_rate_bit_s, budget.amplifier_power_w) == (1e5, 3e-6)
    assert Chain([amp, replace(adc, on_tissue=False)]).budget().area_mm2 == 0.1
    assert "leaves out converter" in Chain([amp, replace(adc, power_w=None)]).flags()[-1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Chain([]), "Give a list of front ends"),
        (lambda: Chain([Ideal]), "stages.0 is a"),
        (lambda: Chain([Ideal(), model()]), "first stage"),
        (lambda: Chain([Ideal(wired_channels=[0])]), "on the chain"),
        (lambda: Chain([Ideal()], gains=[1, 2]), "each of the 1 stages"),
        (lambda: Chain([model()], gains=[2]), "states its own gain"),
        (lambda: Chain([IgzoAfe()], fidelity="circuit").replay(HOUR), "fidelity=fast"),
        (Electrode, "exactly one of"),
        (Converter, "Set range_vpp"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(UserError, match=message):
        make()


CHAIN_YAML = """
_target_: frontends.Chain
stages:
  - {_target_: frontends.Electrode, impedance: ../z.txt}
  - sim/amp.yaml
  - {_target_: frontends.Converter, name: adc, range_vpp: 1.0, bits: 16, rate_hz: 2000}
"""


@pytest.fixture
def chip():
    """A chain in a folder of its own, whose amplifier has a quiet and a noisy corner."""
    Path("chip/sim").mkdir(parents=True)
    for name, rs in (("quiet", 1e3), ("noisy", 1e10)):
        ngspice(amplifier(rs=rs), name=f"chip/sim/{name}")
    export("f,Z (ohm),Phase (deg)", SWEPT_HZ, abs(Z) / 100, POLAR[1])
    Path("chip/sim/amp.yaml").write_text("_target_: frontends.Spice\nac: [quiet.raw, noisy.raw]")
    Path("chip/chain.yaml").write_text(CHAIN_YAML)
    return "chip/chain.yaml"


@pytest.mark.usefixtures("undrawn")
def test_one_yaml_file_takes_each_corner_to_a_verdict(chip, bci, monkeypatch):
    quick = [*SMALL_DATA, "decoder=lda_means", "sweep.repeats=1"]
    bci("sweep", f"frontend={chip}", "frontend.stages.adc.bits=18", *quick, "out=first")
    quiet, noisy = read_results("first")["frontends"]
    assert (quiet["name"], quiet["meets_spec"]) == ("chain (quiet)", True)
    assert (noisy["name"], noisy["verdict"]) == ("chain (noisy)", "fails")
    assert noisy["noise_nv_rthz"] == pytest.approx(1e9 * np.sqrt(FOUR_KT * 1e10), 0.05)
    stored = OmegaConf.load("first/config.yaml").frontend
    monkeypatch.chdir("first")
    assert build_frontend(stored, 0)[1].stages[2].bits == 18


def test_a_changed_file_changes_the_cache_key_and_is_noticed_by_a_stored_run(chip, caplog):
    node = OmegaConf.create({"file": chip})
    keys = [Fingerprinter().sha256(build_frontend(node, 0)[1]) for _ in range(2)]
    assert "has changed" not in caplog.text
    ngspice(amplifier(rs=4e3), name="chip/sim/quiet")
    changed = build_frontend(node, 0)[1]
    assert keys[0] == keys[1] != Fingerprinter().sha256(changed)
    assert "quiet.raw has changed" in caplog.text
    assert changed.noise_sources(HZ, 2000)["thermal"][2] == pytest.approx(FOUR_KT * 4e3, 0.01, 0)


def test_stages_come_by_name_and_a_datasheets_spectrum_from_either_folder():
    Path("sub").mkdir()
    Path("sub/chip.yaml").write_text("_target_: frontends.Datasheet\nnoise_csv: n.csv")

    def density_nv_rthz(file, **node):
        device = build_frontend(OmegaConf.create(node or {"file": file}), 0)[1]
        return total_nv_rthz(device, [100])[0]

    for folder, level in (("sub", 10), (".", 20)):  # Release 0.1.0 read the second.
        Path(folder, "n.csv").write_text(f"f (Hz),noise (nV/rtHz)\n1,{level}\n500,{level}\n")
        assert density_nv_rthz("sub/chip.yaml") == pytest.approx(level)
    stages = ["ideal", "sub/chip.yaml"]
    assert density_nv_rthz("", _target_="frontends.Chain", stages=stages) == pytest.approx(10)


def test_mistakes_in_a_chains_file(chip, bci):
    assert "stages.2.bit" in bci(
        "characterize", f"frontend={chip}", "frontend.stages.2.bit=8", refused=True
    )
    assert "adc" in bci(
        "characterize", f"frontend={chip}", "frontend.stages.x.bits=8", refused=True
    )
    assert "no node v(x)" in bci(
        "characterize", f"frontend={chip}", "frontend.stages.amp.output=v(x)", refused=True
    )
    assert "cannot be searched" in bci("design", f"frontend={chip}", refused=True)
    Path("loop.yaml").write_text("_target_: frontends.Chain\nstages: [ideal, loop.yaml]")
    assert "one of its own stages" in bci("characterize", "frontend=loop.yaml", refused=True)


@pytest.mark.usefixtures("undrawn")
def test_the_manuals_example_gives_the_manuals_figures(bci):
    page = (ROOT / "docs/tutorials/chip-designer.md").read_text("utf-8")
    circuit, commands = re.search(
        r"```spice\n(.*?)\.control\n(.*?)\.endc", page, re.DOTALL
    ).groups()
    ngspice(circuit, commands)
    Path("probe.yaml").write_text(re.search(r"# probe.yaml\n(.*?)```", page, re.DOTALL)[1])
    bci("characterize", "frontend=probe.yaml", "frontend.stages.spice.corner=1", "out=run")
    budget = read_results("run")["noise_budget"]
    assert budget["agrees"]
    for source in budget["sources"]:
        stated = re.search(rf"\| {source['name']} \| ([\d.]+) \|", page)[1]
        assert source["high_gamma_nv_rthz"] == pytest.approx(float(stated), 0.03)
