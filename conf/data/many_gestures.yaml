# Simulated: enough short trials to search on half of them and check on the rest.
_target_: bci.simulate_session
n_trials: 160
hold_s: 3.0
rest_s: 4.0
