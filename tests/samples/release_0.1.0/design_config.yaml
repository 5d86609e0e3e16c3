defaults: [_run, _self_]
seed: 0
out: design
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
  hold_s: 3
  rest_s: 3
  gestures:
  - D
  - F
  n_rows: 2
  n_columns: 3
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
  _target_: frontends.IgzoAfe
  seed: 0
  fidelity: fast
  wired_channels: null
  circuit_limit_s: 300.0
  bias_current_a: 1.3e-05
  supply_v: 3.5
  chopping: true
  chop_hz: 16000.0
  capacitor_ratio: 7.0
  parasitic_ratio: 0.0
  input_width_um: 3000.0
  input_length_um: 5.0
  highpass_hz: 200.0
  lowpass_hz: 120.0
  lowpass_order: 2
  nominal_bandwidth_hz: 20000.0
  nominal_corner_hz: 16000.0
  nominal_thermal_nv_rthz: 43.6
  nominal_offset_range_v: 0.15
  nominal_input_capacitance_f: 4.28e-12
  gamma: 2.0
  dechopper_lag: 0.39
  clock_capacitance_f: 2.5e-12
  amplifier_offset_v: 0.005
  cmrr_db: 67.0
  psrr_db: 69.0
  area_mm2: 1.3
  electrode_resistance_ohm: 0.0
  electrode_capacitance_f: null
  mux_ratio: 1
  mux_rate_hz: 1000.0
  mux_settling_s: 1.0e-06
  name: igzo_afe
design:
  accuracy: null
  tolerance: 0.03
  method: optuna
  evaluations: 2
  repeats: 1
  final_repeats: 1
  held_out_share: 0.5
limits:
  power_density_mw_cm2: null
  n_wires: null
  data_rate_bit_s: null
space:
  bias_current_a:
    low: 3.0e-07
    high: 2.6e-05
    steps: 14
  chop_hz:
    low: 500.0
    high: 64000.0
    steps: 8
spaces: {}
