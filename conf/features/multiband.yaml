# High gamma, then alpha, beta and low gamma.
_target_: bci.PowerFeatures
band_hz: [70, 125]
extra_bands_hz: [[8, 12], [13, 30], [30, 45]]
