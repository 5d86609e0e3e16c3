"""scikit-learn classifiers over (n_trials, n_channels, n_times). Only `__all__` is public."""

from decoders.lda import ShrinkageLda
from decoders.template import TemplateMatcher

__all__ = ["ShrinkageLda", "TemplateMatcher"]
