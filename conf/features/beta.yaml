# Beta power, which falls in movement.
_target_: bci.PowerFeatures
band_hz: [13, 30]
