# @package _global_
# For `bci sweep`: the spec for every stressor.
frontends: []

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      stressor: white,flicker,correlated,mains,bits,dead_channels,lost_packets
