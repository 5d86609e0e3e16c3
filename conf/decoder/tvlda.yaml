_target_: decoders.Tvlda
