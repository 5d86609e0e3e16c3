_target_: bci.PowerFeatures
method: band_power
