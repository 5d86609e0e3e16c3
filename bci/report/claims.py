"""The report that sets published figures beside measured ones."""

from collections.abc import Sequence

from bci.core.claims import Kind, Reproduction, Verdict
from bci.report.page import Report, Section, Table
from bci.report.words import figures

_BASIS = "Ours are measured on simulated devices. Only a predicted row tests a model."
_KINDS = (
    "An input is a parameter of the model, so its row checks only that the value survives to the "
    "output. A fitted figure had a parameter chosen to meet it. A predicted figure was not used to "
    "build the model. A figure that needs unpublished data is not reproducible."
)


def _tally(verdicts: Sequence[Verdict], kind: Kind) -> str:
    agreed = [each.agrees for each in verdicts if each.claim.kind == kind]
    return f"{agreed.count(True)} of {len(agreed)}"


def _by_device(results: Reproduction) -> dict[str, list[Verdict]]:
    devices: dict[str, list[Verdict]] = {}
    for verdict in results.claims:
        devices.setdefault(verdict.frontend, []).append(verdict)
    return devices


def tally_table(results: Reproduction) -> Table:
    """Return how many figures of each kind agree, for each device."""
    rows = [
        [
            name,
            *(_tally(claims, kind) for kind in ("predicted", "fitted", "input")),
            str(sum(each.claim.kind == "not reproducible" for each in claims)),
        ]
        for name, claims in _by_device(results).items()
    ]
    header = ["Front end", "Predicted", "Fitted", "Input", "Not reproducible"]
    return Table(header, rows, "Figures that agree, of those compared.")


def _row(verdict: Verdict, prefix: str = "") -> list[str]:
    claim, compared = verdict.claim, verdict.agrees is not None
    bound = {"about": "", "at least": "≥ ", "at most": "≤ "}[claim.relation]
    return [
        prefix + claim.name,
        f"{bound}{figures(claim.paper, 4)}",
        figures(claim.measured),
        figures(claim.tolerance, 2) if compared else "",
        claim.unit,
        claim.kind,
        ("yes" if verdict.agrees else "NO") if compared else "",
        f"{claim.note} ({claim.source})".strip(),
    ]


def claims_report(results: Reproduction) -> Report:
    """Return the whole report, with the disagreements first."""
    claims = results.claims
    header = ["Figure", "Paper", "Ours", "Tolerance", "Unit", "Kind", "Agrees", "Note"]
    misses = [_row(each, f"{each.frontend}: ") for each in claims if each.agrees is False]
    answer = (
        f"{_tally(claims, 'predicted')} predicted figures agree with the papers, as do "
        f"{_tally(claims, 'fitted')} fitted ones and {_tally(claims, 'input')} inputs."
    )
    sections = [Section("Summary", [_KINDS, tally_table(results)])]
    if misses:
        sections.append(Section("Where a model and its paper disagree", [Table(header, misses)]))
    for name, own in _by_device(results).items():
        sections.append(Section(name, [Table(header, [_row(claim) for claim in own])]))
    return Report("Published figures beside ours", answer, _BASIS, sections)
