# @package _global_
# For `bci sweep`: the noise spec of a decoder that is fitted again, and of one trained clean.
frontends: []

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sweep.train_clean: false,true
