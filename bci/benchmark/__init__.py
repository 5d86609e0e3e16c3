"""Data by front ends by decoders, on identical folds. Only the names in `__all__` are public."""

from bci.api.benchmark import run_benchmark
from bci.benchmarking.parts import Candidate, DataSet
from bci.io.feature_arrays import FeatureArrays, read_feature_arrays

__all__ = ["Candidate", "DataSet", "FeatureArrays", "read_feature_arrays", "run_benchmark"]
