# What every command shares.
defaults:
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
out: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}

hydra:
  output_subdir: null  # A run writes its own config.yaml, and only once it has succeeded.
  run:
    dir: ${out}
  sweep:
    dir: ${out}
