# White noise that channels share in part. Levels in nV/√Hz.
_target_: bci.AddedCorrelatedNoise
