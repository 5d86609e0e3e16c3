# Map evoked responses, rhythms and ripples across the array
#
# Usage: bci map [key=value ...]
#
#   data=paw|ripples|gripforce|file   simulated, real, or yours (data.path)
#   frontend=tft_mux                  play it through a front end first
#   data.snr_db=15                    of data=ripples; presets are scored
#   map.events=[left_hind]            labels to average; default: all
#   map.rest_events=[rest]            labels that mark no stimulus
#   map.exclude=[ch3]                 leave out; map.keep=[ch4] trusts one
#   map.site=ch5                      channel to show; default: the most active
#   map.window_s=[-0.1,0.55]          map.baseline_s=[-0.025,0]
#   map.peak_s=[0.005,0.06]           map.spectrum_s=[-0.1,0.15]
#   map.gamma_hz=[30,500]             map.gamma_s=[0.01,0.05]
#   map.bands_hz.spindle=[10,16]      add one with +map.bands_hz.theta=[4,8]
#   ripples.rule=robust|paper         ripples.band_hz=[100,200]
#   ripples.edge_sd=2  ripples.peak_sd=5  seed=0  out=DIR
#
# Spans that you leave out are fitted to the trials and to the response.
# What a recording cannot support is left out, with the reason.
#
# Example:
#   bci map frontend=tft_mux data.paws=[left_hind] data.n_rows=8 data.rest_s=5

defaults:
  - _run
  - decoder: null  # Unused, but accepted as in the other commands.
  - task: null
  - data: paw
  - frontend: null
  - _self_

map:
  events: null
  rest_events: []
  exclude: []
  keep: []
  site: null
  window_s: null
  baseline_s: null
  peak_s: null
  gamma_hz: [30.0, 500.0]
  gamma_s: null
  spectrum_s: null
  bands_hz:
    delta: [1.0, 4.0]
    spindle: [10.0, 16.0]
    ripple: [100.0, 150.0]
  alpha: 0.05

ripples:
  rule: robust
  band_hz: [100.0, 200.0]
  edge_sd: null
  peak_sd: null
  merge_s: 0.03
  duration_s: [0.02, 0.4]
