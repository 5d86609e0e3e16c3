# Ready-made features for `bci benchmark`: a .npz, or .mat arrays of one class each.
_target_: bci.benchmark.read_feature_arrays
path: null
