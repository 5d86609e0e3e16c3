# As in Branco et al. (2017). It looks ahead, so it is for offline use.
_target_: bci.PowerFeatures
method: morlet
step_s: 0.01
