"""The report of a sweep, made from its results alone."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bci.core.json import to_json
from bci.io.results import Row
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.plots import confusion_figure, electrode_map_figure
from bci.report.sweep_answer import is_white, spec_text, sweep_answer, sweep_conditions
from bci.report.sweep_method import band_text, method_text
from bci.report.sweep_plots import curve_figure, decoders_figure, spectra_figure, yield_figure
from bci.report.traces import targets_table, traces_picture
from bci.report.words import accuracy_text, figures, p_text, yes_no
from bci.sweep.results import FrontEndResult, Outcome, Signal, SpecResult, SweepResult, Yield
from bci.tasks.metric import Score

_CSV_COLUMNS = (
    *("name", "level", "noise_nv_rthz", "accuracy", "ci_low", "ci_high", "meets_spec"),
    *("sd_over_draws", "level_ci_low", "level_ci_high", "yield_share", "yield_ci_low"),
    *(
        "yield_ci_high",
        "seed",
        "kept",
        "verdict",
        "n_trials_to_settle",
        "uv_rms",
        "over_background",
    ),
)


def summary_table(results: SweepResult) -> Table:
    """Return clean accuracy and each front end, against the spec where that is for white noise."""
    devices, scale = results.frontends, results.scale
    outcomes, title = (results.clean, *devices), scale.noun.capitalize()
    columns = {
        "Front end": ["clean", *(device.name for device in devices)],
        "Noise (nV/√Hz)": ["0", *(_noise_text(device) for device in devices)],
        f"{title} (95 %)": [accuracy_text(each.score, scale) for each in outcomes],
        **_r_squared(outcomes),
        "p vs clean": ["", *(p_text(device.p_value) for device in devices)],
    }
    caption = (
        "Noise is the median site's over each decoded band, referred to the input through the "
        f"device's gain there. {title} comes from replaying the recording through the model, so it "
        "also shows what is not white noise. p is from a paired test on the same "
        f"{results.evaluation.unit}. "
    )
    if is_white(results):
        columns["Verdict"] = ["", *(_verdict(device, results) for device in devices)]
        caption += (
            "A verdict is undecided where the noise lies inside the spec's interval; the count is "
            f"about how many {results.evaluation.unit} in all would settle it. A device also "
            "fails if its replay loses more than the tolerance with p < 0.05."
        )
        if len(results.signal.bands) > 1:
            caption += " Bands that disagree leave it undecided."
    else:
        caption += (
            "The stressor is not applied to the front ends, and only a spec for white noise can be "
            "compared with their noise."
        )
    if any(device.yield_ for device in devices):
        columns["Yield (95 %)"] = ["", *(_yield_text(device.yield_) for device in devices)]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption)


def _r_squared(outcomes: Sequence[Outcome]) -> dict[str, list[str]]:
    """Return the column of R², where the task has one."""
    values = [each.breakdown.r_squared for each in outcomes]
    return {} if None in values else {"R²": [f"{value:.2f}" for value in values]}


def decoders_table(results: SweepResult) -> Table:
    """Return each decoder's clean accuracy and spec, and then the spec for the stated accuracy."""

    def row(name: str, accuracy: str, spec: SpecResult, chosen: str) -> list[str]:
        forms = [figures(spec.uv_rms, 2), figures(spec.over_background, 2)] * is_white(results)
        return [name, accuracy, spec_text(spec, results), *forms, chosen]

    n_folds, stated, scale = results.evaluation.n_folds, results.spec_for_accuracy, results.scale
    rows = [
        row(
            each.name + " (headline)" * each.headline,
            accuracy_text(each.score, scale),
            each.spec,
            f"{each.n_folds_chosen} of {n_folds}",
        )
        for each in results.decoders
    ]
    caption = f"Each spec allows {scale.loss(results.tolerance)} below its own clean {scale.noun}."
    if stated is not None:
        kept = scale.setting(stated.accuracy)
        rows.append(row(f"headline, keeping {kept}", "", stated.spec, ""))
        if stated.spec.reason:
            caption += f" There is none for {kept}: {stated.spec.reason}."
    if len(results.decoders) > 1:
        caption += (
            " Each fold chooses a member from its training trials alone, so the headline is not "
            "flattered by the choice. Where folds differ it is named auto, and it can lie under "
            "the best member's figure, which is flattered."
        )
    header = [
        "Decoder",
        "Clean (95 %)",
        "Spec (95 %)",
        *["µVrms", "× background"] * is_white(results),
        "Folds",
    ]
    return Table(header, rows, caption)


def levels_table(results: SweepResult) -> Table:
    """Return the score at every level."""
    wording, levels, scale = results.stressor.wording, results.levels, results.scale
    columns = {
        f"{wording.axis} ({wording.unit})": [figures(at.level) for at in levels],
        f"{scale.noun.capitalize()} (95 %)": [accuracy_text(at.score, scale) for at in levels],
        **_r_squared(levels),
        "SD over draws" + " (points)" * bool(scale.unit): [
            scale.number(at.sd_over_draws, 1) for at in levels
        ],
    }
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def sweep_rows(results: SweepResult) -> list[Row]:
    """Return the lines of `results.csv`. `level` is in `unit`, and only the stressor has one."""
    entries: list[tuple[str, Row]] = [("clean", {"noise_nv_rthz": 0.0, **to_json(results.clean)})]
    entries += [("target", to_json(each)) for each in results.clean.breakdown.targets or ()]
    entries += [("level", to_json(level)) for level in results.levels]
    for device in results.frontends:
        made = to_json(device.yield_) or {}
        shares = {f"yield_{key}": made.get(key) for key in ("share", "ci_low", "ci_high")}
        entries.append(("frontend", {**to_json(device), **shares}))
        entries += [("copy", {"name": device.name, **copy}) for copy in made.get("copies", ())]
    if stated := results.spec_for_accuracy:
        entries.append(
            (f"spec_for_{results.metric}", {"accuracy": stated.accuracy, **_spec_row(stated.spec)})
        )
    entries += [
        ("decoder", {"name": x.name, **to_json(x.score), **_spec_row(x.spec)})
        for x in results.decoders
    ]
    entries.append(("spec", _spec_row(results.spec)))
    shared = {
        "stressor": results.stressor.name,
        "unit": results.stressor.wording.unit,
        "train_clean": results.train_clean,
        "chance": results.chance,
        "simulated": results.simulated,
    }
    keys = {results.metric if key == "accuracy" else key: key for key in _CSV_COLUMNS}
    if results.clean.breakdown.r_squared is not None:
        keys["r_squared"] = "r_squared"
    return [
        {"kind": kind, **{column: entry.get(key) for column, key in keys.items()}, **shared}
        for kind, entry in entries
    ]


def _spec_row(spec: SpecResult) -> Row:
    return {
        "level": spec.level,
        "noise_nv_rthz": spec.nv_rthz,
        "level_ci_low": spec.ci_low,
        "level_ci_high": spec.ci_high,
        "uv_rms": spec.uv_rms,
        "over_background": spec.over_background,
    }


def _decoders(results: SweepResult) -> list[Picture | Table]:
    if len(results.decoders) < 2:
        return [decoders_table(results)] if results.decoders else []
    caption = "Every decoder on the same features and draws. A dot marks its spec."
    return [
        Picture("decoders", partial(decoders_figure, results), caption),
        decoders_table(results),
    ]


def sweep_report(results: SweepResult) -> Report:
    """Return the whole report."""
    stressor, noun = results.stressor, results.scale.noun
    curve = Picture(
        "curve",
        partial(curve_figure, results),
        f"Mean {noun} over {results.repeats} draws. The band reflects the number of "
        f"{results.evaluation.unit} and does not shrink with more draws.",
    )
    spectra = Picture(
        "spectra",
        partial(spectra_figure, results),
        "The median good channel before any filtering, and each front end's noise at its output, "
        "where its own filters have shaped it.",
    )
    devices = [summary_table(results)] if results.frontends else []
    sections = [
        Section(f"{noun.capitalize()} against {stressor.wording.axis.lower()}", [curve, *devices]),
        Section("Decoded traces", _traces(results)),
        Section("Specs by decoder", _decoders(results)),
        Section("Yield", _yields(results)),
        Section("Signal and noise", [spectra, _signal_level(results)]),
        Section("Confusions", _confusions(results)),
        Section("Where the cortex responds", _response(results)),
        Section("Method", [*method_text(results), *results.notes]),
        Section("Every level", [levels_table(results)]),
    ]
    return Report(
        "Noise sweep" if is_white(results) else f"Sweep of {stressor.wording.axis.lower()}",
        sweep_answer(results),
        data_basis(results.simulated),
        [section for section in sections if section.parts],
        sweep_conditions(results),
    )


def _noise_text(device: FrontEndResult) -> str:
    return ", ".join(map(figures, device.noise_by_band_nv_rthz))


def _verdict(device: FrontEndResult, results: SweepResult) -> str:
    loss = results.clean.score.value - device.score.value
    if device.meets_spec and loss > results.tolerance and device.p_value < 0.05:
        return f"fails: quiet, yet {results.scale.noun} falls"
    if device.n_trials_to_settle:
        return f"undecided (about {device.n_trials_to_settle} {results.evaluation.unit})"
    return device.verdict or yes_no(device.meets_spec)


def _yield_text(made: Yield | None) -> str:
    return "n/a" if made is None else accuracy_text(Score(made.share, made.ci_low, made.ci_high))


def _yields(results: SweepResult) -> list[str | Picture]:
    yields = {device.name: device.yield_ for device in results.frontends if device.yield_}
    if not yields:
        return []
    made, evaluation, scale = next(iter(yields.values())), results.evaluation, results.scale
    return [
        Picture(
            "yield",
            partial(yield_figure, yields, results),
            f"Each of {len(made.copies)} simulated copies of a device, by its mean {scale.noun} "
            "over its noise draws.",
        ),
        f"Yield is the share of copies that reach {scale.text(made.least_accuracy, 1)}, which is "
        f"{scale.loss(results.tolerance)} below clean. Its interval reflects the number of "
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
    ) + (
        " The background, which leaves out mains lines and what the reference removes, is "
        f"{figures(signal.background_nv_rthz)} nV/√Hz. The spec's ratio to it carries over to "
        "another recording better than the spec itself."
    ) * bool(signal.background_nv_rthz)


def _confusions(results: SweepResult) -> list[Picture]:
    midway = (results.clean.score.value + results.chance) / 2
    level = min(results.levels, key=lambda at: abs(at.score.value - midway))
    outcomes = {
        "clean": results.clean,
        f"{figures(level.level)} {results.stressor.wording.unit}": level,
        **{device.name: device for device in results.frontends},
    }
    matrices = {
        name: counts
        for name, each in outcomes.items()
        if (counts := each.breakdown.confusion) is not None
    }
    caption = (
        "Per cent of each true class: clean, at the level nearest halfway to chance, and through "
        "each front end."
    )
    return (
        [Picture("confusions", partial(confusion_figure, matrices, results.classes), caption)]
        if matrices
        else []
    )


def _traces(results: SweepResult) -> list[Picture | Table]:
    if (traces := results.traces) is None:
        return []
    stressed = f"decoded at {figures(traces.level)} {results.stressor.wording.unit}"
    decoded = {"decoded clean": traces.clean, stressed: traces.stressed}
    return [
        traces_picture("traces", traces.times_s, traces.true, decoded, results.classes),
        targets_table({"Clean": results.clean.breakdown}),
    ]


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
    no_rest = (windows := results.evaluation.windows) and windows.rest_s is None
    label = "dB, high target over low" if results.traces else "dB over rest"
    draw = partial(
        electrode_map_figure,
        maps,
        signal.positions_mm,
        names,
        "dB over all trials" if no_rest else label,
    )
    return [Picture("response", draw, caption)]
