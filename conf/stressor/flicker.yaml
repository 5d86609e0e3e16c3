# 1/f noise. Levels in nV/√Hz at `at_hz`.
_target_: bci.AddedFlickerNoise
