"""A noise spec from MNE's Raw

How much noise may an amplifier add before gestures are decoded worse? The sweep adds white noise to
a recording, level by level, and trains and tests the decoder again at each. The Raw here is
simulated. Yours would come from `mne.io.read_raw`, with an annotation for each cue.

The red line is the spec: the noise that costs 3 points of accuracy, with its 95 % interval shaded.
The two markers are front ends, at their own noise and the accuracy of their output. Both lie to the
left of the spec, so they are quiet enough for this task.
"""

import matplotlib.pyplot as plt

import bci
from decoders import AutoDecoder
from frontends import IgzoAfe, TftMux

session = bci.simulate_session(n_trials=40, hold_s=2, rest_s=2, n_rows=4, response_scale=2)
raw = session.to_mne()

results = bci.sweep_noise(raw, AutoDecoder(), frontends=[IgzoAfe(), TftMux()], repeats=3)

print(results.describe())
print(results.to_data_frame("frontends")[["name", "noise_nv_rthz", "accuracy", "verdict"]])
results.plot()
plt.show()
