_target_: decoders.LowRankLda
