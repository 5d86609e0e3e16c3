# The local motor potential alone. Add features.band_hz=[70,125] for power beside it.
_target_: bci.PowerFeatures
band_hz: null
motor_potential_hz: [0.1, 4]
