"""A benchmark's findings and methods as sentences."""

from collections.abc import Sequence

from bci.benchmarking.results import (
    ALPHA,
    NO_FRONTEND,
    BenchmarkResult,
    Cell,
    CellName,
    Comparison,
    DataSetResult,
)
from bci.core.simulated import simulated_prefix
from bci.report.words import CORRELATION_METHOD, p_text

_FEW_GROUPS = 10
_MAX_IN_ANSWER = 3


def cell_name(cell: CellName) -> str:
    """Return the decoder, with the front end if there is one."""
    through = "" if cell.frontend == NO_FRONTEND else f" through {cell.frontend}"
    return f"{cell.decoder}{through}"


def _differ(tests: Sequence[Comparison], first: CellName, second: CellName) -> bool:
    pair = {first.name, second.name}
    return next(each.told_apart for each in tests if {each.first, each.second} == pair)


def against_best(dataset: DataSetResult, cell: Cell) -> str:
    """Return how a decoder fares against the best one on the same front end."""
    rivals = [each for each in dataset.cells if each.frontend == cell.frontend]
    if cell is rivals[0]:
        return "best" if len(rivals) > 1 else ""
    return "worse" if _differ(dataset.comparisons, rivals[0], cell) else "cannot be told apart"


def benchmark_answer(results: BenchmarkResult) -> str:
    """Return the finding in a few sentences."""
    datasets = results.datasets
    if len(datasets) == 1:
        sentences = [dataset_answer(datasets[0])]
    elif len(datasets) <= _MAX_IN_ANSWER:
        sentences = [f"{dataset.name}: {dataset_answer(dataset)}" for dataset in datasets]
    elif overall := results.overall:
        best = overall.cells[0]
        sentences = [f"Over {len(datasets)} data sets, {cell_name(best)} has the best mean rank."]
        sentences += _verdicts(overall.cells, overall.comparisons)
    else:
        sentences = [f"{len(datasets)} data sets or splits were benchmarked, each on its own."]
    cells = [cell for dataset in datasets for cell in dataset.cells]
    n_failed = sum(len(dataset.failures) for dataset in datasets)
    if n_failed:
        sentences.append(f"{n_failed} of {n_failed + len(cells)} cells failed.")
    if warned := list(dict.fromkeys(cell.frontend for cell in cells if cell.warnings)):
        sentences.append(f"See the notes for warnings from {_joined(warned, 'and')}.")
    if results.incomplete:
        sentences.append("Some jobs did not finish, and are missing here.")
    return " ".join(sentences)


def chance_text(dataset: DataSetResult) -> str:
    """Return the chance level, which for continuous targets takes permutations."""
    return "not measured" if dataset.chance is None else dataset.scale.text(dataset.chance)


def dataset_answer(dataset: DataSetResult) -> str:
    """Return who leads on one data set, and whom that can be told from."""
    if not dataset.cells:
        return "Nothing could be scored."
    best, scale = dataset.cells[0], dataset.scale
    named = "" if scale.unit else f"a {scale.noun} of "
    verdicts = _verdicts(dataset.cells, dataset.comparisons)
    sentences = [
        f"{cell_name(best)} {'leads with' if verdicts else 'scores'} {named}"
        f"{scale.text(best.score.value)} (95 % interval {scale.number(best.score.ci_low)} to "
        f"{scale.number(best.score.ci_high)}, chance {chance_text(dataset)}) on {dataset.n_groups} "
        f"{simulated_prefix(dataset.simulated)}{dataset.unit}.",
        *verdicts,
    ]
    pairs = [x for x in dataset.comparisons if x.first.decoder == x.second.decoder]
    if behind := list(dict.fromkeys(x.second.frontend for x in pairs if x.told_apart)):
        sentences.append(f"Another front end beats {_joined(behind, 'and')}.")
    elif pairs:
        sentences.append("The front ends cannot be told apart.")
    if best.p_adjusted is not None and best.p_adjusted > ALPHA:
        few = 1 / (dataset.permutations + 1) > ALPHA
        sentences.append(
            "So few permutations cannot show that it beats chance."
            if few
            else f"It cannot be told from chance (p = {p_text(best.p_adjusted)})."
        )
    if dataset.n_groups < _FEW_GROUPS:
        sentences.append(f"So few {dataset.unit} can show little; record more.")
    return " ".join(sentences)


def _verdicts(cells: Sequence[CellName], tests: Sequence[Comparison]) -> list[str]:
    """Compare the first cell with the other decoders on its front end."""
    names: dict[bool, list[str]] = {True: [], False: []}
    for rival in cells[1:]:
        if rival.frontend == cells[0].frontend:
            names[_differ(tests, cells[0], rival)].append(rival.decoder)
    verdicts = [f"It beats {_joined(names[True], 'and')}."] if names[True] else []
    if names[False]:
        verdicts.append(f"It cannot be told apart from {_joined(names[False], 'or')}.")
    return verdicts


def _joined(names: Sequence[str], word: str) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {word} {names[-1]}"


def split_text(dataset: DataSetResult) -> str:
    """Return what was tested, and on which folds."""
    unit, n_folds = dataset.unit, dataset.n_folds
    how = {
        "blocks": f"in {n_folds} folds of consecutive {unit}",
        "leave_one_out": f"leaving out each of the {unit} in turn",
        "stratified": f"in {n_folds} unshuffled stratified folds",
        "transfer": "after training on other data",
    }
    windows = "" if dataset.n_examples == dataset.n_groups else f"{dataset.n_examples} examples of "
    return (
        f"{windows}{dataset.n_groups} {unit} ({', '.join(dataset.classes)}) were tested "
        f"{how[dataset.split]}, the same for every decoder and front end."
    )


_ACCURACY_METHOD = (
    "Accuracy is balanced over classes and pooled over folds. Decoders, tuning, trial alignment, "
    "rest levels and the choice of electrodes are fitted inside each training fold, and no "
    "training example shares signal with a test example. Mains, bad channels and any whitening are "
    "settled without labels on the whole recording, or on the training one where there are two. A "
    "front end replays the recording once. Ready-made features are taken as they come.",
    "Intervals are Clopper and Pearson's at an effective number of trials. Cross-validated "
    "outcomes depend on each other, so their variance is multiplied by 1.5, in intervals and in "
    "paired tests. The leader was picked after seeing the scores, so its own is a little "
    "optimistic.",
    "p against chance comes from fitting and tuning again on permuted labels. It is corrected over "
    "a data set's cells by taking the best cell under each permutation (Westfall and Young, 1993). "
    "Pairs are compared by McNemar's statistic over trials or movements, with Holm's correction. "
    "Two cells are told apart at a corrected p under 0.05; two that are not may still differ by "
    "anything in their difference's interval.",
)

_CORRELATION_METHOD = (
    f"{CORRELATION_METHOD} Decoders, tuning and the choice of electrodes are fitted inside each "
    "training fold. Mains, bad channels and any whitening are settled without the targets. A front "
    "end replays the recording once.",
    "Cross-validated errors depend on each other, so the bootstrap's variance is multiplied by up "
    "to 2.5, in intervals and in paired tests. p against chance comes from the same shifts, "
    "corrected by taking the best cell under each (Westfall and Young, 1993). Pairs are compared "
    "on the same resampled blocks, with Holm's correction, and told apart at a corrected p under "
    "0.05. The leader was picked after seeing the scores, so its own is a little optimistic.",
)

METHODS = {"accuracy": _ACCURACY_METHOD, "correlation": _CORRELATION_METHOD}
"""By metric."""
