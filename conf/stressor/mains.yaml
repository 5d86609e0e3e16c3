# Levels in µV rms.
_target_: bci.AddedMains
