"""The report of a noise sweep, made from its results alone."""

from typing import Any

import numpy as np

from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.plots import confusion_png, electrode_map_png
from bci.report.sweep_plots import Results, curve_png, spectra_png
from bci.report.words import accuracy_text, figures, percent, yes_no

# With fewer independent trials than this, the answer says so outright.
_FEW_GROUPS = 10


def sweep_answer(results: Results) -> str:
    """Return the finding in a sentence or two."""
    clean, evaluation = results["clean"], results["evaluation"]
    evidence = f"{evaluation['n_groups']} {'simulated ' * results['simulated']}{evaluation['unit']}"
    start = (
        f"{percent(clean['accuracy'])} (95 % interval {100 * clean['ci_low']:.0f} to "
        f"{100 * clean['ci_high']:.0f}, chance {percent(results['chance'])}) on {evidence}"
    )
    if results["spec_nv_rthz"] is None:
        answer = (
            f"No noise spec can be stated: {results['spec_reason']}. Clean accuracy is {start}."
        )
    else:
        answer = (
            f"The decoder can afford {figures(results['spec_nv_rthz'], 2)} nV/√Hz of added noise "
            f"(95 % interval {_spec_interval(results)}) before it loses "
            f"{100 * results['tolerance']:g} points of its clean accuracy of {start}."
        )
    if evaluation["n_groups"] < _FEW_GROUPS:
        answer += f" So few {evaluation['unit']} can show little; record more."
    return answer


def summary_table(results: Results) -> Table:
    """Return clean accuracy and each front end against the spec."""
    rows = [["clean", "0", accuracy_text(results["clean"]), "", ""]]
    rows += [
        [
            device["name"],
            figures(device["noise_nv_rthz"]),
            accuracy_text(device),
            figures(device["p_value"], 2),
            _verdict(device, results),
        ]
        for device in results["frontends"]
    ]
    return Table(
        ["Front end", "Noise (nV/√Hz)", "Accuracy (95 %)", "p vs clean", "Meets spec"],
        rows,
        "Noise is the median site's over the decoded band, referred to the input through the "
        "device's gain there. Accuracy comes from replaying the recording through the model, so it "
        "also shows what is not white noise. p is from a paired test on the same trials. A close "
        "verdict is one whose noise lies inside the spec's interval.",
    )


def sweep_rows(results: Results) -> list[dict[str, Any]]:
    """Return the lines of `results.csv`."""
    entries = [("clean", {"noise_nv_rthz": 0.0, **results["clean"]})]
    entries += [("level", level) for level in results["levels"]]
    entries += [("frontend", device) for device in results["frontends"]]
    spec = {"noise_nv_rthz": results["spec_nv_rthz"]}
    columns = ("name", "noise_nv_rthz", "accuracy", "ci_low", "ci_high", "meets_spec")
    shared = {"chance": results["chance"], "simulated": results["simulated"]}
    return [
        {"kind": kind, **{column: entry.get(column) for column in columns}, **shared}
        for kind, entry in [*entries, ("spec", spec)]
    ]


def sweep_report(results: Results) -> Report:
    """Return the whole report."""
    curve = Picture(
        "curve",
        curve_png(results),
        f"Mean accuracy over {results['repeats']} noise draws. The band reflects the number of "
        f"{results['evaluation']['unit']} and does not shrink with more draws.",
    )
    spectra = Picture(
        "spectra",
        spectra_png(results),
        "The median good channel before any filtering, and each front end's noise at its output, "
        "where its own filters have shaped it.",
    )
    levels = [[figures(at["noise_nv_rthz"]), accuracy_text(at)] for at in results["levels"]]
    sections = [
        Section("Accuracy against added noise", [curve, summary_table(results)]),
        Section("Signal and noise", [spectra, _signal_level(results)]),
        Section("Confusions", [_confusions(results)]),
        Section("Where the cortex responds", [_response(results)]),
        Section("Method", [*_method(results), *results["notes"]]),
        Section("Every level", [Table(["Added noise (nV/√Hz)", "Accuracy (95 %)"], levels)]),
    ]
    return Report("Noise sweep", sweep_answer(results), data_basis(results["simulated"]), sections)


def _spec_interval(results: Results) -> str:
    swept = [level["noise_nv_rthz"] for level in results["levels"] if level["noise_nv_rthz"]]
    low, high = results["spec_ci_low_nv_rthz"], results["spec_ci_high_nv_rthz"]
    return (
        f"{figures(low, 2) if low else f'under {figures(swept[0])}'} to "
        f"{figures(high, 2) if high else f'over {figures(swept[-1])}'}"
    )


def _verdict(device: Results, results: Results) -> str:
    noise = device["noise_nv_rthz"]
    low, high = results["spec_ci_low_nv_rthz"] or 0, results["spec_ci_high_nv_rthz"] or np.inf
    close = device["meets_spec"] is not None and noise is not None and low < noise < high
    return yes_no(device["meets_spec"]) + (" (close)" if close else "")


def _good_channels(signal: Results) -> list[bool]:
    return [name not in signal["dropped"] for name in signal["channel_names"]]


def _signal_level(results: Results) -> str:
    signal = results["signal"]
    densities = np.array(signal["density_nv_rthz"], float)[_good_channels(signal)]
    return (
        f"Over {signal['band_hz'][0]:g}-{signal['band_hz'][1]:g} Hz the good channels hold "
        f"{figures(densities.min())} to {figures(densities.max())} nV/√Hz, with a median of "
        f"{figures(np.median(densities))}. That includes the noise of any amplifier that recorded "
        "them, so the spec is for noise on top of it."
    )


def _confusions(results: Results) -> Picture:
    midway = (results["clean"]["accuracy"] + results["chance"]) / 2
    level = min(results["levels"], key=lambda at: abs(at["accuracy"] - midway))
    matrices = {
        "clean": results["clean"]["confusion"],
        f"{figures(level['noise_nv_rthz'])} nV/√Hz added": level["confusion"],
        **{device["name"]: device["confusion"] for device in results["frontends"]},
    }
    return Picture(
        "confusions",
        confusion_png(matrices, results["classes"]),
        "Per cent of each true class: clean, at the level nearest halfway to chance, and through "
        "each front end.",
    )


def _response(results: Results) -> Picture:
    signal = results["signal"]
    maps = {name: np.full(len(signal["channel_names"]), np.nan) for name in signal["response_db"]}
    for name, rises_db in signal["response_db"].items():
        maps[name][_good_channels(signal)] = rises_db
    layout = "" if signal["positions_mm"] else " Positions are unknown, so channels are in order."
    return Picture(
        "response",
        electrode_map_png(maps, signal["positions_mm"], signal["channel_names"], "dB over rest"),
        f"Mean rise in band power with nothing added. A cross is a dropped channel.{layout}",
    )


def _method(results: Results) -> list[str]:
    signal, evaluation = results["signal"], results["evaluation"]
    dropped = ", ".join(f"{name} ({why})" for name, why in signal["dropped"].items()) or "none"
    notches = ", ".join(f"{hz:g} Hz" for hz in signal["notch_hz"]) or "none"
    power = {"band_power": "a causal Butterworth filter", "morlet": "7-cycle Morlet wavelets"}
    return [
        f"Data: {len(signal['channel_names'])} channels, {signal['duration_s']:.0f} s at "
        f"{signal['rate_hz']:g} Hz. Dropped for their spectra: {dropped}. Notches: {notches}. "
        f"Reference: {signal['reference'].replace('_', ' ')}. Features: log power over "
        f"{signal['band_hz'][0]:g}-{signal['band_hz'][1]:g} Hz from "
        f"{power.get(signal['method'], signal['method'])}.",
        f"Task: {evaluation['task']} ({', '.join(results['classes'])}), with "
        f"{evaluation['n_examples']} examples of {evaluation['n_groups']} {evaluation['unit']} in "
        f"{evaluation['n_folds']} folds of consecutive {evaluation['unit']}. No training example "
        f"shares signal with a test example. {evaluation['decoder']} and any alignment are fitted "
        "again in every fold at every level. config.yaml holds every setting.",
        "Added noise is white, Gaussian, input-referred and independent across channels. Accuracy "
        "is balanced over classes, with a Clopper-Pearson interval at the effective number of "
        "trials. The spec is where mean accuracy first falls more than "
        f"{100 * results['tolerance']:g} points below clean, interpolated on a log axis. Its "
        f"interval resamples both {evaluation['unit']} and noise draws.",
    ]
