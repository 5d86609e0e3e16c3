# @package _global_
# Real human ECoG with three hand grips (Merk et al., 2022).
defaults:
  - override /task: detect

data:
  _target_: bci.load_gripforce
