"""The report of a sweep, made from its results alone."""

import numpy as np

from bci.core.json import to_json
from bci.io.results import Row
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.plots import confusion_png, electrode_map_png
from bci.report.sweep_method import band_text, method_text
from bci.report.sweep_plots import curve_png, is_white, spec_text, spectra_png, yield_png
from bci.report.words import accuracy_text, figures, percent, yes_no
from bci.sweep.results import FrontEndResult, Signal, SweepResult, Yield
from bci.tasks.metric import Score

# With fewer independent trials than this, the answer says so outright.
_FEW_GROUPS = 10
_CSV_COLUMNS = (
    *("name", "level", "noise_nv_rthz", "accuracy", "ci_low", "ci_high", "meets_spec"),
    *("sd_over_draws", "level_ci_low", "level_ci_high", "yield_share", "yield_ci_low"),
    *("yield_ci_high", "seed", "kept"),
)


def sweep_answer(results: SweepResult) -> str:
    """Return the finding in a sentence or two."""
    clean, evaluation = results.clean, results.evaluation
    evidence = f"{evaluation.n_groups} {'simulated ' * results.simulated}{evaluation.unit}"
    start = (
        f"{percent(clean.score.value)} (95 % interval {100 * clean.score.ci_low:.0f} to "
        f"{100 * clean.score.ci_high:.0f}, chance {percent(results.chance)}) on {evidence}"
    )
    stressor = results.stressor
    if results.spec is None:
        kind = "noise spec" if is_white(results) else f"spec for {stressor.wording.axis.lower()}"
        answer = f"No {kind} can be stated: {results.spec_reason}. Clean accuracy is {start}."
    else:
        subject = "Trained clean, the decoder" if results.train_clean else "The decoder"
        verb = "can afford" if stressor.more_is_worse else "can go down to"
        answer = (
            f"{subject} {verb} {spec_text(results.spec, results)} {stressor.wording.unit} "
            f"{stressor.wording.what} (95 % interval {spec_interval(results)}) before it loses "
            f"{100 * results.tolerance:g} points of its clean accuracy of {start}."
        )
        if (dip := _dip(results)) is not None:
            answer += (
                f" Accuracy also dips further than that at {figures(dip)} {stressor.wording.unit}; "
                "more draws and trials will tell whether by chance."
            )
    if evaluation.n_groups < _FEW_GROUPS:
        answer += f" So few {evaluation.unit} can show little; record more."
    return answer


def summary_table(results: SweepResult) -> Table:
    """Return clean accuracy and each front end, against the spec where that is for white noise."""
    devices = results.frontends
    columns = {
        "Front end": ["clean", *(device.name for device in devices)],
        "Noise (nV/√Hz)": ["0", *(_noise_text(device) for device in devices)],
        "Accuracy (95 %)": [accuracy_text(each.score) for each in (results.clean, *devices)],
        "p vs clean": ["", *(figures(device.p_value, 2) for device in devices)],
    }
    caption = (
        "Noise is the median site's over each decoded band, referred to the input through the "
        "device's gain there. Accuracy comes from replaying the recording through the model, so it "
        "also shows what is not white noise. p is from a paired test on the same trials. "
    )
    if is_white(results):
        columns["Meets spec"] = ["", *(_verdict(device, results) for device in devices)]
        caption += "A close verdict is one whose noise lies inside the spec's interval."
        if len(results.signal.bands) > 1:
            caption += " There is none for a device that is under the spec in only some bands."
    else:
        caption += (
            "The stressor is not applied to the front ends, and only a spec for white noise can be "
            "compared with their noise."
        )
    if any(device.yield_ for device in devices):
        columns["Yield (95 %)"] = ["", *(_yield_text(device.yield_) for device in devices)]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption)


def levels_table(results: SweepResult) -> Table:
    """Return the accuracy at every level."""
    stressor = results.stressor
    return Table(
        [
            f"{stressor.wording.axis} ({stressor.wording.unit})",
            "Accuracy (95 %)",
            "SD over draws (points)",
        ],
        [
            [figures(at.level), accuracy_text(at.score), _points(at.sd_over_draws)]
            for at in results.levels
        ],
    )


def sweep_rows(results: SweepResult) -> list[Row]:
    """Return the lines of `results.csv`. `level` is in `unit`, and only the stressor has one."""
    entries = [("clean", {"noise_nv_rthz": 0.0, **to_json(results.clean)})]
    entries += [("level", to_json(level)) for level in results.levels]
    for device in results.frontends:
        made = to_json(device.yield_) or {}
        shares = {f"yield_{key}": made.get(key) for key in ("share", "ci_low", "ci_high")}
        entries.append(("frontend", {**to_json(device), **shares}))
        entries += [("copy", {"name": device.name, **copy}) for copy in made.get("copies", ())]
    spec = {"level": results.spec, "noise_nv_rthz": results.spec_nv_rthz}
    spec |= {"level_ci_low": results.spec_ci_low, "level_ci_high": results.spec_ci_high}
    shared = {
        "stressor": results.stressor.name,
        "unit": results.stressor.wording.unit,
        "train_clean": results.train_clean,
        "chance": results.chance,
        "simulated": results.simulated,
    }
    return [
        {"kind": kind, **{column: entry.get(column) for column in _CSV_COLUMNS}, **shared}
        for kind, entry in [*entries, ("spec", spec)]
    ]


def sweep_report(results: SweepResult) -> Report:
    """Return the whole report."""
    stressor = results.stressor
    curve = Picture(
        "curve",
        curve_png(results),
        f"Mean accuracy over {results.repeats} draws. The band reflects the number of "
        f"{results.evaluation.unit} and does not shrink with more draws.",
    )
    spectra = Picture(
        "spectra",
        spectra_png(results),
        "The median good channel before any filtering, and each front end's noise at its output, "
        "where its own filters have shaped it.",
    )
    devices = [summary_table(results)] if results.frontends else []
    sections = [
        Section(f"Accuracy against {stressor.wording.axis.lower()}", [curve, *devices]),
        Section("Yield", _yields(results)),
        Section("Signal and noise", [spectra, _signal_level(results)]),
        Section("Confusions", [_confusions(results)]),
        Section("Where the cortex responds", _response(results)),
        Section("Method", [*method_text(results), *results.notes]),
        Section("Every level", [levels_table(results)]),
    ]
    return Report(
        "Noise sweep" if is_white(results) else f"Sweep of {stressor.wording.axis.lower()}",
        sweep_answer(results),
        data_basis(results.simulated),
        [section for section in sections if section.parts],
    )


def _dip(results: SweepResult) -> float | None:
    """Return the mildest level that loses the accuracy, if a harsher one keeps it."""
    minimum = results.clean.score.value - results.tolerance - 1e-12
    kept = [level.score.value >= minimum for level in results.levels]
    first = kept.index(False)
    return results.levels[first].level if any(kept[first:]) else None


def spec_interval(results: SweepResult) -> str:
    swept = [level.level for level in results.levels if level.level]
    low, high = results.spec_ci_low, results.spec_ci_high
    return (
        f"{spec_text(low, results) if low else f'under {figures(min(swept))}'} to "
        f"{spec_text(high, results) if high else f'over {figures(max(swept))}'}"
    )


def _points(share: float | None) -> str:
    return "n/a" if share is None else f"{100 * share:.1f}"


def _noise_text(device: FrontEndResult) -> str:
    return ", ".join(map(figures, device.noise_by_band_nv_rthz))


def _verdict(device: FrontEndResult, results: SweepResult) -> str:
    low, high = results.spec_ci_low_nv_rthz or 0, results.spec_ci_high_nv_rthz or np.inf
    inside = any(low < (noise or 0) < high for noise in device.noise_by_band_nv_rthz)
    close = device.meets_spec is not None and inside
    loss = results.clean.score.value - device.score.value
    if device.meets_spec and loss > results.tolerance and device.p_value < 0.05:
        return "yes, yet accuracy falls"  # From clipping or losses, which a density cannot show.
    return yes_no(device.meets_spec) + (" (close)" if close else "")


def _yield_text(made: Yield | None) -> str:
    return "n/a" if made is None else accuracy_text(Score(made.share, made.ci_low, made.ci_high))


def _yields(results: SweepResult) -> list[str | Picture]:
    yields = {device.name: device.yield_ for device in results.frontends if device.yield_}
    if not yields:
        return []
    made, evaluation = next(iter(yields.values())), results.evaluation
    return [
        Picture(
            "yield",
            yield_png(yields, results),
            f"Each of {len(made.copies)} simulated copies of a device, by its mean accuracy "
            "over its noise draws.",
        ),
        f"Yield is the share of copies that reach {100 * made.least_accuracy:.1f} %, which is "
        f"{100 * results.tolerance:g} points below clean. Its interval reflects the number of "
        f"copies, and holds for these {evaluation.n_groups} {evaluation.unit} only. Copies "
        "differ in what the model fixes at manufacture and in their noise, so a device near the "
        "limit loses some copies to noise alone; more sweep.frontend_repeats lessen that.",
    ]


def _good_channels(signal: Signal) -> list[bool]:
    return [name not in signal.dropped for name in signal.channel_names]


def _signal_level(results: SweepResult) -> str:
    signal = results.signal
    densities = np.array(signal.density_nv_rthz, float)[_good_channels(signal)]
    return (
        f"Over {band_text(signal.band_hz)} the good channels hold "
        f"{figures(densities.min())} to {figures(densities.max())} nV/√Hz, with a median of "
        f"{figures(np.median(densities))}. That includes the noise of any amplifier that recorded "
        "them, so the spec is for what comes on top of it."
    )


def _confusions(results: SweepResult) -> Picture:
    midway = (results.clean.score.value + results.chance) / 2
    level = min(results.levels, key=lambda at: abs(at.score.value - midway))
    matrices = {
        "clean": results.clean.confusion,
        f"{figures(level.level)} {results.stressor.wording.unit}": level.confusion,
        **{device.name: device.confusion for device in results.frontends},
    }
    return Picture(
        "confusions",
        confusion_png(matrices, results.classes),
        "Per cent of each true class: clean, at the level nearest halfway to chance, and through "
        "each front end.",
    )


def _response(results: SweepResult) -> list[Picture]:
    signal, names = results.signal, results.signal.channel_names
    if not signal.response_db:
        return []
    maps = {name: np.full(len(names), np.nan) for name in signal.response_db}
    for name, rises_db in signal.response_db.items():
        maps[name][np.isin(names, signal.sites)] = rises_db
    caption = f"Mean rise in clean {band_text(signal.band_hz)} power. A cross is a dropped channel"
    if signal.reference == "bipolar":
        caption += " or the last one, since a pair is drawn at its first channel"
    caption += (
        "."
        if signal.positions_mm is not None
        else ". Positions are unknown, so channels are in order."
    )
    png = electrode_map_png(maps, signal.positions_mm, names, "dB over rest")
    return [Picture("response", png, caption)]
