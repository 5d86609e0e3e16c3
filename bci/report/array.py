"""The report of a study of the array, made from its results alone."""

from collections.abc import Iterator
from functools import partial

from bci.array.results import ArrayResult, Curve, NoiseMap, Option, Point, TradeOff
from bci.core.json import to_json
from bci.core.simulated import simulated_prefix
from bci.evaluation.virtual_array import MERGED_NOISE_NOTE
from bci.io.results import Row
from bci.report import array_words as words
from bci.report.array_plots import curve_figure, map_figure
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.words import accuracy_text, figures, power_text, windows_text
from bci.tasks.scale import SCALES

# Each curve's heading, its axis, the unit of its values and their column in `results.csv`.
_CURVES = {
    "pitch": ("Pitch", "Pitch (mm)", "mm", "pitch_mm"),
    "count": ("Channel count", "Channels", "channels", "n_channels"),
    "contact": ("Contact size", "Sites along a contact's side", "site", "merge"),
}
_SITES = {
    "spread": "A count keeps one random site from each of so many equal parts of the array, or "
    "of the channels' order where there are no positions.",
    "best": "A count keeps the sites that each fold's training examples rank highest, in the "
    "whole array and without added noise.",
    "region": "A count keeps the neighbouring sites that each fold's training examples rank "
    "highest together, in the whole array and without added noise.",
}


def _curves(results: ArrayResult) -> dict[str, Curve]:
    return {name: curve for name in _CURVES if (curve := getattr(results, name))}


def _trade_offs(results: ArrayResult) -> list[tuple[TradeOff, tuple[str, str]]]:
    """Return each trade-off with its sentences. One at a wire count was asked for, so it leads."""
    if (noise := results.noise) is None:
        return []
    found = [(noise.at_power, words.trade_off_text(noise.at_power, noise.law, results))]
    if devices := noise.among_devices:
        found.insert(not devices.n_wires, (devices, words.trade_off_text(devices, None, results)))
    return found


def _sentences(name: str, curve: Curve, results: ArrayResult) -> tuple[str, str]:
    if name == "contact":
        return words.contact_text(curve, results), ""
    return words.level_off_text(curve, _CURVES[name][2], results)


def _curve_table(name: str, curve: Curve, results: ArrayResult) -> Table:
    scale, layout = SCALES[results.metric], results.layout

    def first_cells(point: Point) -> list[str]:
        n_channels = f"{point.n_channels:.0f}"
        if name != "contact":
            return [figures(point.value, 4)] * (name == "pitch") + [n_channels]
        span_mm = (point.value - 1) * (layout.pitch_mm or 0) + (layout.electrode_diameter_mm or 0)
        return [words.side_text(point, results), figures(span_mm), n_channels]

    header = {"pitch": ["Pitch (mm)"], "count": [], "contact": ["Sites", "Span (mm)"]}[name]
    rows = [
        [
            *first_cells(point),
            accuracy_text(point.score, scale),
            words.difference_text(point.difference, scale) if point.difference else "reference",
        ]
        for point in curve.points
    ]
    columns = ["Channels", f"{scale.noun.capitalize()} (95 %)", "Difference (95 %)"]
    counts = ", ".join(str(point.n_placements) for point in curve.points)
    return Table([*header, *columns], rows, f"Placements behind each row: {counts}.")


def _options_table(found: TradeOff, results: ArrayResult) -> Table:
    scale, by_device = SCALES[results.metric], any(x.device for x in found.options)
    header = ["Channels", "Noise (nV/√Hz)", f"{scale.noun.capitalize()} (95 %)"]
    rows = [
        [str(x.n_channels), figures(x.noise_nv_rthz), accuracy_text(x.score, scale)]
        + [str(x.device), _power(x), figures(x.n_wires, 6)] * by_device
        for x in found.options
        if x.score
    ]
    caption = f"The options within {words.limit_text(found)}."
    return Table(header + ["Front end", "Power", "Wires"] * by_device, rows, caption)


def _power(option: Option) -> str:
    return power_text(option.power_w) if option.power_w else "n/a"


def _device_parts(noise: NoiseMap, results: ArrayResult) -> Iterator[str | Table]:
    """Yield each front end at every other count and at its most, and why it goes no further."""
    scale, rows, problems = SCALES[results.metric], [], []
    for name in dict.fromkeys(each.device for each in noise.devices):
        own = [each for each in noise.devices if each.device == name]
        rows += [
            [
                *(str(name), str(x.n_channels), _power(x), figures(x.n_wires, 6)),
                *(figures(x.noise_nv_rthz), accuracy_text(x.score, scale)),
            ]
            for x in [each for each in own if not each.problem][::-2][::-1]
            if x.score
        ]
        if first := next((each for each in own if each.problem), None):
            problems.append(f"{name} cannot serve {first.n_channels} sites. {first.problem}")
    if rows:
        header = ["Front end", "Channels", "Power", "Wires", "Noise (nV/√Hz)"]
        caption = "Each front end's budget, and the score with white noise of its measured density."
        yield Table([*header, f"{scale.noun.capitalize()} (95 %)"], rows, caption)
    yield from problems


def _noise_section(noise: NoiseMap, results: ArrayResult) -> Section:
    caption = f"Contours of equal {results.metric}, and dashed lines of equal power."
    if noise.devices:
        caption += (
            " Each front end lies at its measured noise, and is labelled with its power at the "
            "last count. A hollow marker is a count that it cannot serve."
        )
    parts: list[str | Picture | Table] = [
        Picture("map", partial(map_figure, noise, results), caption)
    ]
    for found, sentences in _trade_offs(results):
        parts += [" ".join(sentences), *[_options_table(found, results)] * bool(found.options)]
    return Section("Channel count and noise", [*parts, *_device_parts(noise, results)])


def _method(results: ArrayResult) -> Iterator[str]:
    tolerance = SCALES[results.metric].loss(results.tolerance)
    yield (
        f"Every array is taken from one recording, referenced among its own contacts, and decoded "
        f"on the same {results.unit} in {results.n_folds} folds. A score is the mean over an "
        "array's placements, and its intervals count their scatter."
    )
    if results.pitch:
        offsets = "at the offset that each fold's training examples rank highest"
        offsets = offsets if results.offset == "best" else "at several offsets"
        yield f"A pitch keeps every n-th row and column of the whole grid, {offsets}."
    if results.count or results.noise:
        yield _SITES[results.sites]
    if results.pitch or results.count:
        yield (
            f"A curve levels off at the sparsest array that scores within {tolerance} of the "
            "densest. The interval runs from the sparsest whose paired 95 % interval shows that, "
            "to the sparsest whose interval allows it. It depends on the task and the decoder."
        )
    if results.contact:
        yield f"{MERGED_NOISE_NOTE} The span is between the outer sites' edges, or their centres."
    if noise := results.noise:
        yield (
            f"Added noise is white and independent across channels, in {noise.repeats} draws, on "
            f"top of the recording's own {figures(results.background_nv_rthz, 2)} nV/√Hz. A line "
            f"of equal power shares it among amplifiers of an {words.law_text(noise.law)}, "
            "so noise grows as the root of the count. All channels are set against about an eighth "
            "of them; among front ends, the one with the most channels against the quietest."
        )
        if noise.devices:
            yield (
                "A front end's power is its whole budget, with several devices where one has too "
                "few sites. Only its noise in the main band enters the score; bci sweep with "
                "data.virtual adds its dead sites, crosstalk and clipping."
            )
    if results.windows:
        yield windows_text(results.windows, results.n_folds)


def _conditions(results: ArrayResult) -> str:
    layout, scale = results.layout, SCALES[results.metric]
    array = f"{layout.n_good_channels} good channels"
    if layout.pitch_mm and layout.n_rows and layout.n_columns:
        sides = (figures(n * layout.pitch_mm) for n in (layout.n_rows, layout.n_columns))
        array += f" over {' × '.join(sides)} mm"
    added = f" The curves have {results.added_nv_rthz:g} nV/√Hz added."
    return (
        f"{results.n_groups} {simulated_prefix(results.simulated)}{results.unit}, {array}, "
        f"{results.decoder}; chance is {scale.text(results.chance)}."
        + added
        * bool(results.added_nv_rthz)
    )


def summary_table(results: ArrayResult) -> Table | None:
    """Return the first study's table, for the terminal."""
    for name, curve in _curves(results).items():
        return _curve_table(name, curve, results)
    return next((_options_table(x, results) for x, _ in _trade_offs(results) if x.options), None)


def array_rows(results: ArrayResult) -> list[Row]:
    """Return the lines of `results.csv`: one for each array and noise level of every study."""
    rows = []
    for name, curve in _curves(results).items():
        for point in curve.points:
            row = {"study": name, **to_json(point, results.metric)}
            paired = (row.pop("difference") or {}).items()
            row[_CURVES[name][3]], row["noise_nv_rthz"] = row.pop("value"), results.added_nv_rthz
            rows.append(row | {f"difference_{k}".removesuffix("_difference"): x for k, x in paired})
    if noise := results.noise:
        groups = {"noise": noise.cells, "equal_power": noise.at_power.options}
        groups["frontend"] = noise.devices
        groups["within_limits"] = noise.among_devices.options if noise.among_devices else []
        for name, options in groups.items():
            for row in to_json(options, results.metric):
                score = row.pop("score") or {}
                rows.append({"study": name, **row, **score})
    return [{**row, "chance": results.chance, "simulated": results.simulated} for row in rows]


def array_report(results: ArrayResult) -> Report:
    """Return the whole report."""
    sections, findings = [], []
    for name, curve in _curves(results).items():
        title, label, unit, _ = _CURVES[name]
        finding, evidence = _sentences(name, curve, results)
        caption = f"{title}: scores and paired differences, with 95 % intervals."
        picture = Picture(name, partial(curve_figure, curve, label, unit, results), caption)
        table = _curve_table(name, curve, results)
        sections.append(Section(title, [f"{finding} {evidence}", picture, table]))
        findings.append((finding, evidence))
    if results.noise:
        answers = [sentences for _, sentences in _trade_offs(results)]
        asked = results.noise.among_devices is not None
        findings = [*answers, *findings] if asked else [*findings, *answers]
        sections.insert(0 if asked else len(sections), _noise_section(results.noise, results))
    (answer, evidence), *others = findings
    lines = [evidence, *(" ".join(each).strip() for each in others), _conditions(results)]
    return Report(
        "Study of the array",
        answer,
        data_basis(results.simulated),
        [*sections, Section("Method", [*_method(results), *results.notes])],
        list(filter(None, lines)),
    )
