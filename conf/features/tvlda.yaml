# After Gruenwald et al. (2019). Under 667 samples a second, the band ends at 45 % of the rate.
_target_: bci.PowerFeatures
band_hz: [50, 300]
clip_bands: true
step_s: 0.05
whitening_order: 10
