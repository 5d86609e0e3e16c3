# Simulated: four sign-language gestures, ten trials each, on an 8 x 8 grid.
_target_: bci.simulate_session
