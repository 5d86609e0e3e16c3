defaults: [_run, _self_]
seed: 0
out: map
data:
  _target_: bci.mapping.simulate_paw
  paws:
  - left_hind
  n_trials: 10
  n_rows: 3
  n_columns: 3
  rest_s: 0
  stimulus_hz: 1.5
  amplitude_uv: 190.0
  latency_s: 0.02
  ipsilateral_uv: 10.0
  ipsilateral_latency_s: 0.035
  width_mm: 1.25
  pitch_mm: 0.5
  rate_hz: 1000.0
  density_nv_rthz: 500.0
  mains_hz: 50.0
  mains_uv: 5.0
  seed: 0
map:
  events: null
  rest_events: []
  exclude: []
  keep: []
  site: null
  window_s:
  - -0.1
  - 0.55
  baseline_s:
  - -0.025
  - 0.0
  peak_s:
  - 0.005
  - 0.06
  gamma_hz:
  - 30.0
  - 500.0
  gamma_s:
  - 0.01
  - 0.05
  spectrum_s:
  - -0.1
  - 0.15
  bands_hz:
    delta:
    - 1.0
    - 4.0
    spindle:
    - 10.0
    - 16.0
    ripple:
    - 100.0
    - 150.0
  alpha: 0.05
ripples:
  rule: robust
  band_hz:
  - 100.0
  - 200.0
  edge_sd: null
  peak_sd: null
  merge_s: 0.03
  duration_s:
  - 0.02
  - 0.4
