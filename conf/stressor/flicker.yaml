# 1/f noise. Levels in nV/√Hz at `at_hz`.
_target_: bci.AddedFlickerNoise
exponent: 1.0
at_hz: 1.0
