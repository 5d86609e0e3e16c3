_target_: decoders.ShrinkageLda
