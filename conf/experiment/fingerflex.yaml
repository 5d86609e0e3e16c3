# @package _global_
# For `bci benchmark`: the five-finger trials of patient bp (Miller, 2019), as ready-made features.
# Set data.path to the folder of .mat files, one a finger.
defaults:
  - override /data: arrays

data:
  name: fingerflex
  classes: [thumb, index, middle, ring, little]
  start_s: -1.875
  step_s: 0.05
  window_s: [0, 1]
  n_bands: 2
  average_bands: true

decoders: [template, lda, tvlda, svm, smooth_logistic]

benchmark:
  split: stratified
  n_folds: 5
