"""The report of a design search, made from its results alone."""

from functools import partial

from bci.core.json import to_json
from bci.design.results import DesignResult
from bci.io.results import Row
from bci.report.design_plots import front_designs, front_figure, loss_figure, named_designs
from bci.report.design_words import (
    answer,
    conditions,
    method,
    settings_text,
    verdict_paragraphs,
)
from bci.report.page import Picture, Report, Section, Table, data_basis
from bci.report.words import accuracy_text, figures, power_text
from bci.tasks.scale import SCALES


def design_table(results: DesignResult) -> Table:
    """Return the chosen design beside the paper's."""
    scale = SCALES[results.metric]
    rows = [
        [label, settings_text(d), power_text(d.power_w), accuracy_text(d.score, scale)]
        for label, d in named_designs(results)
    ]
    caption = f"The chosen design's {scale.noun} here is flattered by having been chosen."
    return Table(["Design", "Parameters", "Power", "In the search (95 %)"], rows, caption)


def design_rows(results: DesignResult) -> list[Row]:
    """Return the lines of `results.csv`: one for each design that was evaluated."""
    rows: list[Row] = []
    for each in results.designs:
        stored = to_json(each, results.metric)
        rows.append(
            {
                **each.design.parameters,
                **{key: x for key, x in stored.items() if not isinstance(x, dict | list)},
                "checked": not each.design.unchecked,
                "chance": results.chance,
                "simulated": results.simulated,
                **{f"forecast_{key}": x for key, x in stored.get("forecast", {}).items()},
            }
        )
    return rows


def _front_table(results: DesignResult) -> Table:
    rows = [
        [
            settings_text(design),
            power_text(design.power_w),
            accuracy_text(design.score, SCALES[results.metric]),
            figures(design.power_density_mw_cm2) + " (off the cortex)" * (not design.on_tissue),
            figures(design.n_wires, 6),
            figures(design.data_rate_bit_s and design.data_rate_bit_s / 1e6),
            "NO" if design.unchecked else "yes",
        ]
        for design in front_designs(results)
    ]
    score = f"{results.metric.capitalize()} (95 %)"
    return Table(["Design", "Power", score, "mW/cm²", "Wires", "Mbit/s", "Checked"], rows)


def _choice(results: DesignResult) -> list[str | Picture | Table]:
    parts: list[str | Picture | Table] = []
    if results.choice == "margin" and results.tolerance is not None:
        caption = (
            f"Each design's estimated loss on the early {results.unit}, with a line up to the "
            "bound forecast for its test. Designs that lose far more lie above the figure. On the "
            "right is the test itself, with both one-sided bounds."
        )
        parts.append(Picture("loss", partial(loss_figure, results, results.tolerance), caption))
    parts.append(design_table(results))
    if chosen := results.chosen:
        parts += [*verdict_paragraphs(results, chosen), *chosen.design.unchecked]
    if results.reference and (breaches := results.reference.breaches):
        parts.append(f"The {results.reference.label} exceeds {', '.join(breaches)}.")
    return parts


def design_report(results: DesignResult) -> Report:
    """Return the whole report."""
    sections = []
    if results.designs:
        caption = "Every design that was evaluated, and the best found at each power."
        front = Picture("front", partial(front_figure, results), caption)
        sections += [
            Section("The choice", _choice(results)),
            Section(f"{results.metric.capitalize()} against power", [front, _front_table(results)]),
        ]
    sections.append(Section("Method", [*method(results), *results.notes]))
    return Report(
        f"Design search for {results.name}",
        answer(results),
        data_basis(results.simulated),
        sections,
        conditions(results),
    )
