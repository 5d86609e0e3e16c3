defaults: [_run, _self_]
seed: 0
out: loop
lsl:
  name: null
  scope: machine
  source_id: null
  output: null
  unit: null
  scale: 1.0
  resample: false
  timeout_s: 10.0
  reconnect_s: 30.0
  channels: null
model: null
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
  enabled: true
  port: 0
features:
  _target_: bci.PowerFeatures
  method: band_power
  band_hz:
  - 70.0
  - 125.0
  extra_bands_hz: []
  motor_potential_hz: null
  clip_bands: false
  step_s: 0.05
  whitening_order: 0
  mains_hz: auto
  reference: common_average
  drop_bad_channels: true
decoder:
  _target_: decoders.ShrinkageLda
  shrinkage: auto
  n_time_bins: 4
frontend:
  _target_: frontends.Ideal
  seed: 0
  fidelity: fast
  wired_channels: null
  circuit_limit_s: 300.0
  name: ideal
loop:
  clock: virtual
  gestures:
  - D
  - F
  lead_s: 3.0
  calibration_trials: 4
  hold_s: 1.5
  trials: 1
  timeout_s: 5.0
  rest_s: 2.5
  settle_s: 1.5
  idle_s: 1
  feedback: true
  delay_s: 0.0
train:
  window_s: 0.5
  step_s: 0.05
  reaction_s: 0.5
cortex:
  n_rows: 2
  n_columns: 3
  pitch_mm: 3.0
  rate_hz: 512.0
  density_nv_rthz: 500.0
  response_scale: 1.0
  mains_hz: 50.0
  mains_uv: 5.0
participant:
  reaction_s: 0.5
  reaction_jitter_s: 0.2
  lapse_share: 0.03
  patience_s: 1.5
  relax_s: 0.4
  adaptation: 0.15
  most_effort: 1.5
noise_nv_rthz: 0.0
rate_hz: null
chunk_s: 0.05
record: auto
