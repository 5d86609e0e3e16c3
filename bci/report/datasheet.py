"""The datasheet of a front end, made from the bench's results alone."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bci.core.datasheet import (
    Characterization,
    Efficiency,
    Noise,
    NoiseSpec,
)
from bci.io.results import Row
from bci.report.datasheet_noise import (
    band_text,
    budget_lines,
    budget_parts,
    budget_rows,
    spec_lines,
)
from bci.report.datasheet_plots import linearity_figure, noise_figure, response_figure
from bci.report.page import Picture, Report, Section, Table
from bci.report.plots import electrode_map_figure
from bci.report.words import figures

_BASIS = "Measured on a simulated device. A figure that its model was fitted to is no prediction."
_UNSTATED = "not stated"
_TOP_V = 1.0  # The largest signal and offset that the bench applies.


class _Line(NamedTuple):
    quantity: str
    value: float | None
    unit: str
    condition: str
    unmeasured: str = "n/a"


def _times(factor: float, value: float | None) -> float | None:
    return None if value is None else factor * value


def _below_top_mv(volts: float | None) -> float | None:
    return None if volts is None or volts >= _TOP_V else 1e3 * volts


def _measured_lines(results: Characterization) -> list[_Line]:
    response, noise, linearity = results.response, results.noise, results.linearity
    hz, crosstalk = response.frequencies_hz, results.crosstalk
    band = band_text(noise.band_hz)
    largest_v = linearity.largest_peak_v
    offset_v = min(results.offset.positive_v, results.offset.negative_v)
    beyond = f"over {1e3 * _TOP_V:g} mV"
    lines = [
        _Line("Gain", results.absolute_gain_at_10_hz, "V/V", "10 Hz, absolute", _UNSTATED),
        _Line("Nominal gain", results.nominal_gain, "V/V", "divided out of the output", _UNSTATED),
        _Line("Relative gain", response.gain_at_10_hz, "", "10 Hz, over the nominal gain"),
        _Line("Low corner", response.low_corner_hz, "Hz", "-3 dB", f"under {hz[0]:g} Hz"),
        _Line("High corner", response.high_corner_hz, "Hz", "-3 dB", f"over {hz[-1]:.0f} Hz"),
        _Line("Noise", noise.median_uv_rms, "µV rms", f"{band}, referred, in silence"),
        _Line("Noise at the output", noise.output_median_uv_rms, "µV rms", band),
        _Line("Noise density", noise.high_gamma_nv_rthz, "nV/√Hz", "70-125 Hz, referred"),
        _Line(
            "Largest input",
            _below_top_mv(largest_v),
            "mV peak",
            "1 % THD at 11 Hz",
            "THD is never under 1 %" if largest_v is None else beyond,
        ),
        _Line(
            "Peak SNDR",
            linearity.peak_sndr_db,
            "dB",
            "11 Hz, in {:g}-{:g} Hz".format(*linearity.band_hz),
        ),
        _Line("Effective bits", linearity.effective_bits, "", "from the peak SNDR"),
        _Line(
            "Offset tolerance",
            _below_top_mv(offset_v) or None,
            "mV",
            "either sign; gain within 1 dB, noise within 3 dB",
            beyond if offset_v else "under 1 mV",
        ),
        _Line(
            "Crosstalk",
            crosstalk.worst_db,
            "dB",
            "70 Hz, worst site",
            f"none seen above {figures(crosstalk.floor_db)} dB",
        ),
    ]
    for name, leak in (("CMRR", results.cmrr), ("PSRR", results.psrr)):
        lines.append(
            _Line(name, leak.rejection_db, "dB", "70 Hz", "no leak seen; may not be modelled")
        )
    return lines


def _budget_lines(efficiency: Efficiency | None) -> list[_Line]:
    if efficiency is None:
        return []
    budget, under = efficiency.cost, efficiency.under_tissue_limit
    sites = f"{budget.n_sites} site{'s' * (budget.n_sites != 1)}"
    limit = f"the tissue limit of {efficiency.tissue_limit_mw_cm2:g}"
    heat = "" if under is None else f"{'under' if under else 'over'} {limit}"
    if not budget.on_tissue:
        heat = "off the cortex, so the tissue limit does not apply"
    return [
        _Line("Power", _times(1e6 / budget.n_sites, budget.power_w), "µW a site", sites),
        _Line("Power density", efficiency.power_density_mw_cm2, "mW/cm²", heat),
        _Line("NEF", efficiency.nef, "", "from the measured noise, at 300 K"),
        _Line("PEF", efficiency.pef, "", "NEF² times the supply"),
        _Line("Wires", budget.n_wires, "", sites),
        _Line("Data rate", _times(1e-6, budget.data_rate_bit_s), "Mbit/s", sites),
    ]


def _lines(results: Characterization) -> list[_Line]:
    spec = results.spec
    given = (
        [_Line("Noise spec", spec.nv_rthz, "nV/√Hz", ", ".join(map(band_text, spec.bands_hz)))]
        if spec
        else []
    )
    return _measured_lines(results) + given + _budget_lines(results.budget)


def datasheet_rows(results: Characterization) -> list[Row]:
    """Return the lines of `results.csv`."""
    rows: list[Row] = [
        {
            "quantity": line.quantity,
            "value": line.value,
            "unit": line.unit,
            "condition": line.condition,
            "remark": line.unmeasured if line.value is None else "",
        }
        for line in _lines(results)
    ]
    return rows + budget_rows(results)


def datasheet_table(results: Characterization) -> Table:
    """Return every figure with its condition."""
    rows = [
        [
            line.quantity,
            line.unmeasured if line.value is None else f"{figures(line.value)} {line.unit}",
            line.condition,
        ]
        for line in _lines(results)
    ]
    return Table(
        ["Quantity", "Value", "Condition"],
        rows,
        f"Medians over sites: all {results.n_sites} for noise, the first "
        f"{results.n_swept_sites} otherwise. Power, area, wires and data rate are the model's "
        "own account, and are not measured.",
    )


def datasheet_report(results: Characterization) -> Report:
    """Return the whole datasheet."""
    noise, name = results.noise, results.name
    uv_rms, nv_rthz = noise.median_uv_rms, noise.high_gamma_nv_rthz
    if budget := results.noise_budget:  # Silence would flatter a coarse converter.
        uv_rms, nv_rthz = budget.measured.uv_rms, budget.measured.high_gamma_nv_rthz
    answer = (
        f"{name} adds {figures(uv_rms)} µV rms over "
        f"{noise.band_hz[0]:g}-{noise.band_hz[1]:g} Hz at its median site, and "
        f"{figures(nv_rthz)} nV/√Hz in high gamma."
    )
    if results.nominal_gain is not None:
        answer += f" Its nominal gain is {figures(results.nominal_gain)} V/V."
    against = "'s absolute gain" if results.nominal_gain else " against the nominal gain"
    response = Picture(
        "response",
        partial(response_figure, results.response, results.nominal_gain or 1.0),
        f"The median site{against}, with the known delay removed.",
    )
    linearity = Picture(
        "linearity",
        partial(linearity_figure, results.linearity),
        "An 11 Hz sine. THD sums harmonics 2 to 7, and at small inputs shows a converter's steps. "
        "Near -140 dB it is the rounding of the simulation.",
    )
    sections = [
        Section("Figures", [datasheet_table(results)]),
        Section("Gain and phase", [response]),
        Section("Noise budget", budget_parts(results)),
        Section(
            "Noise in silence", _noise_parts(noise, None if results.noise_budget else results.spec)
        ),
        Section("Linearity", [linearity]),
    ]
    if results.parameters:
        rows = [
            [each.name, _value_text(each.value), each.origin, each.source]
            for each in results.parameters
        ]
        caption = "An origin of user means that the value differs from the default described."
        sections.append(
            Section("Parameters", [Table(["Name", "Value", "Origin", "Source"], rows, caption)])
        )
    fidelity = f", {results.fidelity} fidelity" if results.fidelity else ""
    conditions = ["These settings are flagged: see the warnings."] * bool(results.flags)
    conditions += budget_lines(results) + spec_lines(results)
    return Report(f"Datasheet of {name}{fidelity}", answer, _BASIS, sections, conditions)


def _value_text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _noise_parts(noise: Noise, spec: NoiseSpec | None) -> list[str | Picture]:
    sites_uv = noise.sites_uv_rms
    if not (sites_uv > 0).any():
        return ["Silence comes back as silence. A converter's steps show only under a signal."]
    # A few defective sites would otherwise flatten the colours of all the rest.
    top_uv = min(np.nanmax(sites_uv), 3 * np.median(sites_uv[sites_uv > 0]))
    names = [str(site) for site in range(len(sites_uv))]
    shown = {"": np.where(sites_uv > 0, np.minimum(sites_uv, top_uv), np.nan)}
    return [
        Picture(
            "noise",
            partial(noise_figure, noise, spec),
            "The median site with the band shaded, and all sites.",
        ),
        Picture(
            "noise_map",
            partial(electrode_map_figure, shown, None, names, "µV rms", signed=False),
            "Each site's noise, in channel order and row by row. The scale stops at three times "
            "the median, and a cross is a site with no output.",
        ),
    ]
