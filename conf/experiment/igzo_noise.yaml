# @package _global_
# For `bci sweep`: the noise study of van Oosterhout et al. (2024), with the decoding of Branco et
# al. (2017), on 80 simulated channels. The patient's recording is private, so only the method is
# theirs.
defaults:
  - override /features: morlet
  - override /decoder: template

task:
  recipe: branco

data:
  n_rows: 8
  n_columns: 10

frontends: [igzo_afe]

sweep:
  levels: [10, 20, 40, 60, 80, 100, 150, 200, 300, 500, 1000, 2000, 5000]
