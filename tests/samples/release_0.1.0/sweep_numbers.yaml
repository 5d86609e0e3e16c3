defaults: [_run, _self_]
seed: 0
out: run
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
  _target_: decoders.TemplateMatcher
task:
  _target_: bci.GestureTask
  classes: null
  smooth_s: 0.5
  window_s:
  - -1.0
  - 2.6
  rest_s:
  - -2.0
  - -0.25
  baseline: training
  align: true
  search_s:
  - 0.0
  - 1.5
  rise_s: 0.5
  n_folds: null
data:
  _target_: bci.simulate_session
  n_trials: 24
  n_rows: 4
  n_columns: 6
  hold_s: 3
  rest_s: 5
  response_scale: 2
  gestures:
  - D
  - F
  - V
  - 'Y'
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
stressor:
  _target_: bci.AddedWhiteNoise
frontends: []
devices: {}
sweep:
  levels: null
  levels_nv_rthz: null
  train_clean: false
  repeats: 3
  frontend_repeats: null
  copies: 0
  tolerance: 0.03
  workers: null
