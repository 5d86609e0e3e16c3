defaults: [_run, _self_]
seed: 0
out: characterize
frontend:
  _target_: frontends.Ideal
  seed: 0
  fidelity: fast
  wired_channels: null
  circuit_limit_s: 300.0
  name: ideal
bench:
  n_sites: 2
  rate_hz: 1000
  band_hz: null
  noise_s: 2
  settling_s: 0.1
