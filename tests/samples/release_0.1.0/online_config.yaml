defaults: [_run, _self_]
seed: 0
out: online
lsl:
  name: bci-stored-online
  scope: machine
  source_id: null
  output: null
  unit: null
  scale: 1.0
  resample: false
  timeout_s: 10.0
  reconnect_s: 30.0
  markers: null
model: train
trust: []
commands:
  threshold: 0.8
  dwell_s: 0.3
  refractory_s: 1.5
  max_age_s: 0.25
adapt:
  drift_s: null
  supervised: false
page:
  enabled: false
  port: 0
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
frontend:
  _target_: frontends.Ideal
noise_nv_rthz: 0.0
rate_hz: null
record: true
duration_s: 1
