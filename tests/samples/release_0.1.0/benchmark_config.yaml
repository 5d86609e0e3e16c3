defaults: [_run, _self_]
seed: 0
out: benchmark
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
data: null
datasets:
- name: gestures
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
  test: {}
test: {}
decoders:
- name: template
  _target_: decoders.TemplateMatcher
  tune: {}
- name: lda
  _target_: decoders.ShrinkageLda
  shrinkage: auto
  n_time_bins: 4
  tune: {}
estimators: {}
tune: {}
frontends: []
devices: {}
benchmark:
  split: auto
  n_folds: 2
  inner_folds: 4
  permutations: 0
  curves: []
  importance: true
  cache: true
decoder: null
