"""A benchmark's findings and methods as sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

from bci.report.words import figures, percent

Results = Mapping[str, Any]

_ALPHA = 0.05
_FEW_GROUPS = 10
_MAX_IN_ANSWER = 3


def cell_name(cell: Results) -> str:
    """Return the decoder, with the front end if there is one."""
    through = "" if cell["frontend"] == "none" else f" through {cell['frontend']}"
    return f"{cell['decoder']}{through}"


def comparison(board: Results, first: Results, second: Results) -> Results:
    """Return the test of two cells that share a decoder or a front end."""
    pair = [{key: cell[key] for key in ("frontend", "decoder")} for cell in (first, second)]
    return next(
        each
        for each in board["comparisons"]
        if [each["first"], each["second"]] in (pair, pair[::-1])
    )


def standing(board: Results, cell: Results) -> str:
    """Return how a decoder fares against the best one on the same front end."""
    rivals = [each for each in board["cells"] if each["frontend"] == cell["frontend"]]
    if cell is rivals[0]:
        return "best" if len(rivals) > 1 else ""
    return "worse" if comparison(board, rivals[0], cell)["told_apart"] else "cannot be told apart"


def p_text(p_value: float | None) -> str:
    """Return a p-value to two figures."""
    return "< 0.001" if p_value is not None and p_value < 0.001 else figures(p_value, 2)


def benchmark_answer(results: Results) -> str:
    """Return the finding in a few sentences."""
    boards = results["datasets"]
    if len(boards) == 1:
        sentences = [board_answer(boards[0])]
    elif len(boards) <= _MAX_IN_ANSWER:
        sentences = [f"{board['name']}: {board_answer(board)}" for board in boards]
    elif overall := results["overall"]:
        best = overall["cells"][0]
        rivals = [each for each in overall["cells"][1:] if each["frontend"] == best["frontend"]]
        sentences = [f"Over {len(boards)} data sets, {cell_name(best)} has the best mean rank."]
        sentences += _verdicts(overall, best, rivals)
    else:
        sentences = [f"{len(boards)} data sets or splits were benchmarked, each on its own."]
    cells = [cell for board in boards for cell in board["cells"]]
    n_failed = sum(len(board["failures"]) for board in boards)
    if n_failed:
        sentences.append(f"{n_failed} of {n_failed + len(cells)} cells failed.")
    if warned := list(dict.fromkeys(cell["frontend"] for cell in cells if cell["warnings"])):
        sentences.append(f"See the notes for warnings from {_joined(warned, 'and')}.")
    if results.get("incomplete"):
        sentences.append("Some jobs did not finish, and are missing here.")
    return " ".join(sentences)


def board_answer(board: Results) -> str:
    """Return who leads on one data set, and whom that can be told from."""
    if not board["cells"]:
        return "Nothing could be scored."
    best = board["cells"][0]
    rivals = [cell for cell in board["cells"][1:] if cell["frontend"] == best["frontend"]]
    sentences = [
        f"{cell_name(best)} {'leads with' if rivals else 'scores'} {percent(best['accuracy'])} "
        f"(95 % interval {100 * best['ci_low']:.0f} to {100 * best['ci_high']:.0f}, chance "
        f"{percent(board['chance'])}) on {board['n_groups']} {'simulated ' * board['simulated']}"
        f"{board['unit']}.",
        *_verdicts(board, best, rivals),
    ]
    pairs = [x for x in board["comparisons"] if x["first"]["decoder"] == x["second"]["decoder"]]
    if behind := list(dict.fromkeys(x["second"]["frontend"] for x in pairs if x["told_apart"])):
        sentences.append(f"Another front end beats {_joined(behind, 'and')}.")
    elif pairs:
        sentences.append("The front ends cannot be told apart.")
    if best["p_adjusted"] is not None and best["p_adjusted"] > _ALPHA:
        few = 1 / (board["permutations"] + 1) > _ALPHA
        sentences.append(
            "So few permutations cannot show that it beats chance."
            if few
            else f"It cannot be told from chance (p = {p_text(best['p_adjusted'])})."
        )
    if board["n_groups"] < _FEW_GROUPS:
        sentences.append(f"So few {board['unit']} can show little; record more.")
    return " ".join(sentences)


def _verdicts(board: Results, best: Results, rivals: Sequence[Results]) -> list[str]:
    names: dict[bool, list[str]] = {True: [], False: []}
    for rival in rivals:
        names[comparison(board, best, rival)["told_apart"]].append(rival["decoder"])
    verdicts = [f"It beats {_joined(names[True], 'and')}."] if names[True] else []
    if names[False]:
        verdicts.append(f"It cannot be told apart from {_joined(names[False], 'or')}.")
    return verdicts


def _joined(names: Sequence[str], word: str) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {word} {names[-1]}"


def split_text(board: Results) -> str:
    """Return what was tested, and on which folds."""
    unit, n_folds = board["unit"], board["n_folds"]
    how = {
        "blocks": f"in {n_folds} blocks of consecutive {unit}",
        "leave_one_out": f"leaving out each of the {unit} in turn",
        "stratified": f"in {n_folds} unshuffled stratified folds",
        "transfer": "after training on other data",
    }
    windows = (
        "" if board["n_examples"] == board["n_groups"] else f"{board['n_examples']} examples of "
    )
    return (
        f"{windows}{board['n_groups']} {unit} ({', '.join(board['classes'])}) were tested "
        f"{how[board['split']]}, the same for every decoder and front end."
    )


METHOD = (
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
