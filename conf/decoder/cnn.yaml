_target_: decoders.CompactCnn
