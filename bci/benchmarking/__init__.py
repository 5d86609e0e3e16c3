"""Data by front ends by decoders, on identical folds. `bci.benchmark` has the public names."""
