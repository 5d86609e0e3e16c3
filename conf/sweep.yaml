# Accuracy against added noise, the noise spec, and each front end against it
#
# Usage: bci sweep [key=value ...]
#
#   data=gestures|fingers|gripforce|file   simulated, real, or your own (data.path)
#   task=gestures|detect                   cued trials, or movement against rest
#   features=band_power|morlet             features.band_hz=[70,125]
#   decoder=template|lda
#   frontends=[ideal,igzo_afe]             default: all
#   devices.igzo_afe.lowpass_hz=200        change one front end
#   sweep.levels_nv_rthz=[30,100,300]      default: 13 from clean to chance
#   sweep.repeats=20  sweep.tolerance=0.03  seed=0  out=DIR
#
# Example:
#   bci sweep sweep.repeats=3 frontends=[igzo_afe]

# A later group may choose an earlier one: data its task, a task its decoder, and a decoder its
# features.
defaults:
  - _run
  - features: band_power
  - decoder: template
  - task: gestures
  - data: gestures
  - frontend: null
  - _self_

frontends: all
devices: {}

sweep:
  levels_nv_rthz: null
  repeats: 20
  frontend_repeats: 3
  tolerance: 0.03
  workers: null
