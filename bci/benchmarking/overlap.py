"""Find examples that hold the very same numbers, whatever their labels and groups claim."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.core.recording import Recording
from bci.core.seeding import random_stream
from bci.tasks.examples import Examples, Fold

# A stretch is compared if it is this long and this varied; padding and sparse counts are not.
_STRETCH_VALUES = 16
_MIN_DISTINCT = 8

_REMEDY = (
    "Give the windows of each trial one value in `groups`, and where trials overlap, each "
    "example's start and end in `spans`."
)


@functools.cache
def _odd_factors(count: int) -> NDArray[np.uint64]:
    return np.uint64(1) | random_stream(0, "signature").integers(1 << 63, size=count, dtype="u8")


def _signatures(rows: Floats) -> NDArray[np.uint64]:
    """Return a hash of each varied stretch of (n_times, n_channels) values."""
    n_times, n_channels = rows.shape
    length = min(-(-_STRETCH_VALUES // n_channels), n_times)
    values = np.asarray(rows, np.float64).ravel()
    stretches = sliding_window_view(values, length * n_channels)[::n_channels]
    sampled = stretches[:, :: max(1, stretches.shape[1] // (4 * _STRETCH_VALUES))]
    n_distinct = 1 + np.sum(np.diff(np.sort(sampled, axis=1), axis=1) > 0, axis=1)
    bits = stretches[n_distinct >= _MIN_DISTINCT].view(np.uint64)
    # Round numbers differ only in their high bits, which a product would push out.
    return (bits ^ (bits >> np.uint64(32))) @ _odd_factors(bits.shape[1])


def check_arrays(X: Floats, examples: Examples, folds: Sequence[Fold], has_spans: bool) -> None:
    """Refuse examples that repeat each other's values across a fold's border, or across groups."""
    if X[0].size < _MIN_DISTINCT:
        return
    hashes = []
    for example in X:
        found, counts = np.unique(_signatures(example.T), return_counts=True)
        hashes.append(found[counts == 1])  # What repeats inside one example is filling.
    owners = np.repeat(np.arange(len(X)), [len(each) for each in hashes])
    _, stretch, counts = np.unique(np.concatenate(hashes), return_inverse=True, return_counts=True)
    # What most examples hold is a constant of the features, such as a normalised first column.
    shared = (counts[stretch] > 1) & (counts[stretch] <= max(2, len(X) // 2))
    owners, stretch = owners[shared], stretch[shared]
    for number, (train, test) in enumerate(folds, 1):
        leaked = np.isin(owners, test) & np.isin(stretch, stretch[np.isin(owners, train)])
        if leaked.any():
            raise UserError(
                f"Fold {number} leaks: test example {owners[leaked][0]} holds the same values as a "
                f"training example, which would inflate the accuracy. {_REMEDY}"
            )
    in_groups = np.unique(np.column_stack([stretch, examples.groups[owners]]), axis=0)
    if not has_spans and len(in_groups) > len(np.unique(stretch)):
        raise UserError(
            "Examples of different groups hold the same values, so they would count as more "
            f"evidence than they are. {_REMEDY}"
        )


def check_recordings(training: Recording, test: Recording) -> None:
    """Refuse a test recording that repeats samples of the training one."""
    seen = np.sort(np.concatenate([_signatures(block) for block in training.blocks()]))
    for block in test.blocks() if len(seen) else ():
        hashes = _signatures(block)
        # A few rows of small integers can agree by chance; a shared stretch agrees in every row.
        same = seen[np.searchsorted(seen, hashes).clip(max=len(seen) - 1)] == hashes
        if len(np.unique(hashes[same])) > _STRETCH_VALUES:
            raise UserError(
                "The test recording leaks: it holds samples of the training one, which would "
                "inflate the accuracy. Test on another, with test.path=FILE or test.run=1."
            )
