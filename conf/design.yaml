# Search for the cheapest front end that keeps an accuracy
#
# Usage: bci design frontend=NAME [key=value ...]
#
#   frontend=igzo_afe|tft_mux|gfet_roic|neurobus|wireless|FILE.yaml
#   design.accuracy=0.6          default: clean less design.tolerance=0.03
#   design.evaluations=40        design.method=grid tries every design
#   space.KEY=[a,b,c]            values of a parameter or n_sites; null fixes it
#   limits.power_density_mw_cm2=15  limits.n_wires=64  limits.data_rate_bit_s=1e6
#   data=  task=  features=  decoder=    as in bci sweep
#
# The chosen design is written to design.yaml, for frontend=FILE in any command.
#
# Example:
#   bci design frontend=igzo_afe design.evaluations=6 data.n_trials=80

defaults:
  - _run
  - features: band_power
  - decoder: auto
  - task: gestures
  - data: many_gestures
  - frontend: igzo_afe
  - _self_

design:
  accuracy: null
  tolerance: 0.03
  method: optuna
  evaluations: 40
  repeats: 3
  final_repeats: 5
  held_out_share: 0.5

limits:
  power_density_mw_cm2: null
  n_wires: null
  data_rate_bit_s: null

# Laid over the device's entry in `spaces`.
space: {}

spaces:
  igzo_afe:
    bias_current_a: {low: 0.3e-6, high: 26.0e-6, steps: 14}
    chop_hz: {low: 500.0, high: 64000.0, steps: 8}
  tft_mux:
    mux_ratio: [1, 2, 4, 8, 16, 32, 64]
    switch_width_um: [50.0, 100.0, 300.0, 1000.0]
    electrode_diameter_um: [100.0, 200.0, 300.0]
    n_sites: [8, 16, 32, 64]
  gfet_roic:
    n_columns: [4, 8, 16, 32, 64]
    drain_bias_v: [0.025, 0.05, 0.075, 0.1, 0.15]
    n_sites: [8, 16, 32, 64]
  wireless:
    converter_bits: [6, 7, 8, 9, 10, 12]
    compression: [false, true]
    difference_bits: [null]
    n_sites: [8, 16, 24, 32, 64]
  neurobus:
    bias_a: {low: 1.5e-6, high: 30.0e-6, steps: 6}
    sample_rate_hz: [4000.0, 8000.0, 15000.0]
    mux_ratio: [1, 2, 4]
    n_sites: [8, 16, 32, 64]
