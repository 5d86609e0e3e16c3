# Shrinkage LDA on the mean of each channel over the window.
_target_: decoders.ShrinkageLda
n_time_bins: 1
