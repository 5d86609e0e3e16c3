# @package _global_
# For `bci sweep`: the noise spec of each kind of power feature, under one decoder.
defaults:
  - override /decoder: lda

frontends: []

sweep:
  repeats: 5

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      features: band_power,multiband,beta,tvlda
