# @package _global_
defaults:
  - override /decoder: lda

task:
  _target_: bci.DetectTask
