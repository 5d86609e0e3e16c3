_target_: decoders.SmoothLogistic
