# Levels in per cent of the good channels.
_target_: bci.DeadChannels
