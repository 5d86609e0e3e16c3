_target_: decoders.CompactRnn
