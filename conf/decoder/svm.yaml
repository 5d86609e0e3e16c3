_target_: decoders.LinearSvm
