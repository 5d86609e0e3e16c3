"""The terminal, and the run folder."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from omegaconf import DictConfig, OmegaConf
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table as TerminalTable

from bci.core.json import to_json
from bci.core.warnings import collected_warnings
from bci.dsp.jit import watching_compiler
from bci.io.atomic import write_atomically
from bci.io.results import Row, write_csv, write_results
from bci.report.page import Report, Section, Table, write_report


def console() -> Console:
    """Return a console on which users' text is never read as markup."""
    return Console(markup=False, highlight=False, emoji=False)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total). The bar shows only on a terminal, and leaves no trace."""
    screen = Console(stderr=True)
    with Progress(console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task(description, total=None)

        @contextmanager
        def compiling() -> Iterator[None]:
            bar.update(task, description=f"{description} (compiling)")
            yield
            bar.update(task, description=description)

        with watching_compiler(compiling):
            yield lambda done, total: bar.update(task, completed=done, total=total)


def print_table(table: Table) -> None:
    """Print a report's table without its caption."""
    shown = TerminalTable(*table.header, box=box.SIMPLE_HEAD)
    for row in table.rows:
        shown.add_row(*row)
    console().print(shown)


def _with_warnings(report: Report, warnings: list[str]) -> Report:
    """Add a section for the warnings that the report does not give in a place of its own."""
    said = [part for each in report.sections for part in each.parts if isinstance(part, str)]
    sentences = {warning: warning.split(": ", 1)[-1] for warning in warnings}
    fresh = [w for w in warnings if not any(text.endswith(sentences[w]) for text in said)]
    added = [Section("Warnings", fresh)] if fresh else []
    return replace(report, sections=[*report.sections[:1], *added, *report.sections[1:]])


def finish_run(
    command: str,
    config: DictConfig,
    out: Path,
    *,
    results: object,
    rows: Sequence[Row],
    report: Report,
    summary: Table | Sequence[Table | None] | None = None,
    input_sha256: str | None = None,
) -> None:
    """Fill the run folder, then print the answer, a short table and the report's path."""
    page = write_run(command, config, out, results, rows, report, input_sha256)
    console().print(report.answer)
    for line in report.conditions:
        console().print(line)
    for table in summary if isinstance(summary, Sequence) else [summary]:
        if table is not None:
            print_table(table)
    console().print(f"Report: {page}", soft_wrap=True)


def write_run(
    command: str,
    config: DictConfig,
    out: Path,
    results: object,
    rows: Sequence[Row],
    report: Report,
    input_sha256: str | None,
) -> Path:
    """Fill the run folder, and return the report's path."""
    # The defaults line lets `--config-dir DIR --config-name config` run the file again.
    settings = "defaults: [_run, _self_]\n" + OmegaConf.to_yaml(config, resolve=True)
    write_atomically(out / "config.yaml", settings)
    if warnings := collected_warnings():
        results = {**to_json(results), "warnings": warnings}
        report = _with_warnings(report, warnings)
    write_csv(out / "results.csv", rows)
    page = write_report(out, report)
    # Last, so that a folder which holds results.json holds everything.
    write_results(out / "results.json", command, results, input_sha256)
    return page
