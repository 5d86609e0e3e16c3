"""A small panel of quick decoders, of which the best is chosen on the training trials."""

from typing import Any

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.evaluation.cross_validation import Dataset
from bci.evaluation.selection import best_member
from bci.tasks.accuracy import BalancedAccuracy
from bci.tasks.examples import Examples, FoldTrials
from decoders.base import TrialClassifier
from decoders.lda import ShrinkageLda
from decoders.low_rank_lda import LowRankLda
from decoders.template import TemplateMatcher
from decoders.tuning import inner_folds


class AutoDecoder(TrialClassifier):
    """The best of shrinkage LDA on window means, `LowRankLda` and the template matcher.

    They are compared by cross-validation inside the training trials. A sweep also draws each
    member's own curve.

    Attributes:
        name_: The member that was chosen.
        best_: That member, fitted to all the training trials.
    """

    def members(self) -> dict[str, Any]:
        """Return the panel by name. The first is used where trials are too few to compare them."""
        return {
            "lda_means": ShrinkageLda(n_time_bins=1),
            "low_rank_lda": LowRankLda(),
            "template": TemplateMatcher(),
        }

    def _fit(self, trials: Floats, codes: Indices) -> None:
        order, members = np.arange(len(codes)), self.members()
        examples = Examples(tuple(self.classes_), codes, order, np.column_stack([order, order + 1]))
        folds = inner_folds(codes, 5, None)
        dataset = Dataset.of(examples, BalancedAccuracy(), FoldTrials.repeated(trials, len(folds)))
        self.name_ = best_member(dataset, members, folds)
        self.best_ = members[self.name_].fit(trials, codes)

    def _scores(self, trials: Floats) -> Floats:
        return self.best_._scores(trials)
