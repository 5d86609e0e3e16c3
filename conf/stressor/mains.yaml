# Levels in µV rms.
_target_: bci.AddedMains
frequency_hz: null
harmonics: [0.1, 0.3]
mismatch: 0.3
wander_hz: 0.02
