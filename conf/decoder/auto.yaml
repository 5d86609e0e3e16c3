# The best of a small panel, chosen inside the training folds.
_target_: decoders.AutoDecoder
