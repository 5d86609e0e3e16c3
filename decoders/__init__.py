"""scikit-learn classifiers over (n_trials, n_channels, n_times). Only `__all__` is public."""

from decoders.lda import ShrinkageLda
from decoders.storage import load_decoder, save_decoder
from decoders.template import TemplateMatcher

__all__ = ["ShrinkageLda", "TemplateMatcher", "load_decoder", "save_decoder"]
