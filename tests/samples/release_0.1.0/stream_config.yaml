defaults: [_run, _self_]
seed: 0
out: stream
lsl:
  name: bci-stored-stream
  scope: machine
data:
  _target_: bci.simulate_session
  n_trials: 12
  gestures:
  - D
  - F
  n_rows: 2
  n_columns: 3
  hold_s: 3
  rest_s: 3
  response_scale: 3
  n_channels: null
  pitch_mm: 3.0
  rate_hz: 512.0
  reaction_s: 0.5
  reaction_jitter_s: 0.2
  lapse_share: 0.03
  density_nv_rthz: 500.0
  mains_hz: 50.0
  mains_uv: 5.0
  seed: 0
  run: 0
frontend:
  _target_: frontends.Ideal
  seed: 0
  fidelity: fast
  wired_channels: null
  circuit_limit_s: 300.0
  name: ideal
noise_nv_rthz: 0.0
rate_hz: null
duration_s: 0.3
repeat: false
chunk_s: 0.01
wait_for_reader_s: 0.0
