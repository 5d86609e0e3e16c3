"""The report of a sweep, made from its results alone."""

from typing import Any

import numpy as np

from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.plots import confusion_png, electrode_map_png
from bci.report.sweep_method import band_text, method_text
from bci.report.sweep_plots import Results, curve_png, is_white, spec_text, spectra_png, yield_png
from bci.report.words import accuracy_text, figures, percent, yes_no

# With fewer independent trials than this, the answer says so outright.
_FEW_GROUPS = 10
_CSV_COLUMNS = (
    *("name", "level", "noise_nv_rthz", "accuracy", "ci_low", "ci_high", "meets_spec"),
    *("sd_over_draws", "level_ci_low", "level_ci_high", "yield_share", "yield_ci_low"),
    *("yield_ci_high", "seed", "kept"),
)


def sweep_answer(results: Results) -> str:
    """Return the finding in a sentence or two."""
    clean, evaluation = results["clean"], results["evaluation"]
    evidence = f"{evaluation['n_groups']} {'simulated ' * results['simulated']}{evaluation['unit']}"
    start = (
        f"{percent(clean['accuracy'])} (95 % interval {100 * clean['ci_low']:.0f} to "
        f"{100 * clean['ci_high']:.0f}, chance {percent(results['chance'])}) on {evidence}"
    )
    stressor = results["stressor"]
    if results["spec"] is None:
        kind = "noise spec" if is_white(results) else f"spec for {stressor['axis'].lower()}"
        answer = f"No {kind} can be stated: {results['spec_reason']}. Clean accuracy is {start}."
    else:
        subject = "Trained clean, the decoder" if results["train_clean"] else "The decoder"
        verb = "can afford" if stressor["more_is_worse"] else "can go down to"
        answer = (
            f"{subject} {verb} {spec_text(results['spec'], results)} {stressor['unit']} "
            f"{stressor['what']} (95 % interval {spec_interval(results)}) before it loses "
            f"{100 * results['tolerance']:g} points of its clean accuracy of {start}."
        )
        if (dip := _dip(results)) is not None:
            answer += (
                f" Accuracy also dips further than that at {figures(dip)} {stressor['unit']}; more "
                "draws and trials will tell whether by chance."
            )
    if evaluation["n_groups"] < _FEW_GROUPS:
        answer += f" So few {evaluation['unit']} can show little; record more."
    return answer


def summary_table(results: Results) -> Table:
    """Return clean accuracy and each front end, against the spec where that is for white noise."""
    devices = results["frontends"]
    columns = {
        "Front end": ["clean", *(device["name"] for device in devices)],
        "Noise (nV/√Hz)": ["0", *(_noise_text(device) for device in devices)],
        "Accuracy (95 %)": [accuracy_text(each) for each in (results["clean"], *devices)],
        "p vs clean": ["", *(figures(device["p_value"], 2) for device in devices)],
    }
    caption = (
        "Noise is the median site's over each decoded band, referred to the input through the "
        "device's gain there. Accuracy comes from replaying the recording through the model, so it "
        "also shows what is not white noise. p is from a paired test on the same trials. "
    )
    if is_white(results):
        columns["Meets spec"] = ["", *(_verdict(device, results) for device in devices)]
        caption += "A close verdict is one whose noise lies inside the spec's interval."
        if len(results["signal"]["bands"]) > 1:
            caption += " There is none for a device that is under the spec in only some bands."
    else:
        caption += (
            "The stressor is not applied to the front ends, and only a spec for white noise can be "
            "compared with their noise."
        )
    if any(device["yield"] for device in devices):
        columns["Yield (95 %)"] = ["", *(_yield_text(device["yield"]) for device in devices)]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption)


def levels_table(results: Results) -> Table:
    """Return the accuracy at every level."""
    stressor = results["stressor"]
    return Table(
        [f"{stressor['axis']} ({stressor['unit']})", "Accuracy (95 %)", "SD over draws (points)"],
        [
            [figures(at["level"]), accuracy_text(at), _points(at["sd_over_draws"])]
            for at in results["levels"]
        ],
    )


def sweep_rows(results: Results) -> list[dict[str, Any]]:
    """Return the lines of `results.csv`. `level` is in `unit`, and only the stressor has one."""
    entries = [("clean", {"noise_nv_rthz": 0.0, **results["clean"]})]
    entries += [("level", level) for level in results["levels"]]
    for device in results["frontends"]:
        made = device["yield"] or {}
        shares = {f"yield_{key}": made.get(key) for key in ("share", "ci_low", "ci_high")}
        entries.append(("frontend", {**device, **shares}))
        entries += [("copy", {"name": device["name"], **copy}) for copy in made.get("copies", ())]
    bounds = {f"level_{end}": results[f"spec_{end}"] for end in ("ci_low", "ci_high")}
    spec = {"level": results["spec"], "noise_nv_rthz": results["spec_nv_rthz"], **bounds}
    shared = {
        "stressor": results["stressor"]["name"],
        "unit": results["stressor"]["unit"],
        **{key: results[key] for key in ("train_clean", "chance", "simulated")},
    }
    return [
        {"kind": kind, **{column: entry.get(column) for column in _CSV_COLUMNS}, **shared}
        for kind, entry in [*entries, ("spec", spec)]
    ]


def sweep_report(results: Results) -> Report:
    """Return the whole report."""
    stressor = results["stressor"]
    curve = Picture(
        "curve",
        curve_png(results),
        f"Mean accuracy over {results['repeats']} draws. The band reflects the number of "
        f"{results['evaluation']['unit']} and does not shrink with more draws.",
    )
    spectra = Picture(
        "spectra",
        spectra_png(results),
        "The median good channel before any filtering, and each front end's noise at its output, "
        "where its own filters have shaped it.",
    )
    devices = [summary_table(results)] if results["frontends"] else []
    sections = [
        Section(f"Accuracy against {stressor['axis'].lower()}", [curve, *devices]),
        Section("Yield", _yields(results)),
        Section("Signal and noise", [spectra, _signal_level(results)]),
        Section("Confusions", [_confusions(results)]),
        Section("Where the cortex responds", _response(results)),
        Section("Method", [*method_text(results), *results["notes"]]),
        Section("Every level", [levels_table(results)]),
    ]
    return Report(
        "Noise sweep" if is_white(results) else f"Sweep of {stressor['axis'].lower()}",
        sweep_answer(results),
        data_basis(results["simulated"]),
        [section for section in sections if section.parts],
    )


def _dip(results: Results) -> float | None:
    """Return the mildest level that loses the accuracy, if a harsher one keeps it."""
    least = results["clean"]["accuracy"] - results["tolerance"] - 1e-12
    kept = [level["accuracy"] >= least for level in results["levels"]]
    first = kept.index(False)
    return results["levels"][first]["level"] if any(kept[first:]) else None


def spec_interval(results: Results) -> str:
    swept = [level["level"] for level in results["levels"] if level["level"]]
    low, high = results["spec_ci_low"], results["spec_ci_high"]
    return (
        f"{spec_text(low, results) if low else f'under {figures(min(swept))}'} to "
        f"{spec_text(high, results) if high else f'over {figures(max(swept))}'}"
    )


def _points(share: float | None) -> str:
    return "n/a" if share is None else f"{100 * share:.1f}"


def _noise_text(device: Results) -> str:
    return ", ".join(map(figures, device["noise_by_band_nv_rthz"]))


def _verdict(device: Results, results: Results) -> str:
    low, high = results["spec_ci_low_nv_rthz"] or 0, results["spec_ci_high_nv_rthz"] or np.inf
    inside = any(low < (noise or 0) < high for noise in device["noise_by_band_nv_rthz"])
    close = device["meets_spec"] is not None and inside
    loss = results["clean"]["accuracy"] - device["accuracy"]
    if device["meets_spec"] and loss > results["tolerance"] and device["p_value"] < 0.05:
        return "yes, yet accuracy falls"  # From clipping or losses, which a density cannot show.
    return yes_no(device["meets_spec"]) + (" (close)" if close else "")


def _yield_text(made: Results | None) -> str:
    return "n/a" if made is None else accuracy_text({**made, "accuracy": made["share"]})


def _yields(results: Results) -> list[str | Picture]:
    devices = [device for device in results["frontends"] if device["yield"]]
    if not devices:
        return []
    made, evaluation = devices[0]["yield"], results["evaluation"]
    return [
        Picture(
            "yield",
            yield_png(devices, results),
            f"Each of {len(made['copies'])} simulated copies of a device, by its mean accuracy "
            "over its noise draws.",
        ),
        f"Yield is the share of copies that reach {100 * made['least_accuracy']:.1f} %, which is "
        f"{100 * results['tolerance']:g} points below clean. Its interval reflects the number of "
        f"copies, and holds for these {evaluation['n_groups']} {evaluation['unit']} only. Copies "
        "differ in what the model fixes at manufacture and in their noise, so a device near the "
        "limit loses some copies to noise alone; more sweep.frontend_repeats lessen that.",
    ]


def _good_channels(signal: Results) -> list[bool]:
    return [name not in signal["dropped"] for name in signal["channel_names"]]


def _signal_level(results: Results) -> str:
    signal = results["signal"]
    densities = np.array(signal["density_nv_rthz"], float)[_good_channels(signal)]
    return (
        f"Over {band_text(signal['band_hz'])} the good channels hold "
        f"{figures(densities.min())} to {figures(densities.max())} nV/√Hz, with a median of "
        f"{figures(np.median(densities))}. That includes the noise of any amplifier that recorded "
        "them, so the spec is for what comes on top of it."
    )


def _confusions(results: Results) -> Picture:
    midway = (results["clean"]["accuracy"] + results["chance"]) / 2
    level = min(results["levels"], key=lambda at: abs(at["accuracy"] - midway))
    matrices = {
        "clean": results["clean"]["confusion"],
        f"{figures(level['level'])} {results['stressor']['unit']}": level["confusion"],
        **{device["name"]: device["confusion"] for device in results["frontends"]},
    }
    return Picture(
        "confusions",
        confusion_png(matrices, results["classes"]),
        "Per cent of each true class: clean, at the level nearest halfway to chance, and through "
        "each front end.",
    )


def _response(results: Results) -> list[Picture]:
    signal, names = results["signal"], results["signal"]["channel_names"]
    if not signal["response_db"]:
        return []
    maps = {name: np.full(len(names), np.nan) for name in signal["response_db"]}
    for name, rises_db in signal["response_db"].items():
        maps[name][np.isin(names, signal["sites"])] = rises_db
    caption = (
        f"Mean rise in clean {band_text(signal['band_hz'])} power. A cross is a dropped channel"
    )
    if signal["reference"] == "bipolar":
        caption += " or the last one, since a pair is drawn at its first channel"
    caption += (
        "." if signal["positions_mm"] else ". Positions are unknown, so channels are in order."
    )
    png = electrode_map_png(maps, signal["positions_mm"], names, "dB over rest")
    return [Picture("response", png, caption)]
