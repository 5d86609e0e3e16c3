# Simulated: five fingers, sized after patient bp of Miller (2019).
_target_: bci.simulate_session
gestures: [thumb, index, middle, ring, little]
n_trials: 142
hold_s: 2.0
rest_s: 2.0
n_rows: 6
n_columns: 8
n_channels: 46
pitch_mm: 10.0
rate_hz: 1000.0
mains_hz: 60.0
