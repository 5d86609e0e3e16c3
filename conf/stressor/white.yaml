# Levels in nV/√Hz.
_target_: bci.AddedWhiteNoise
