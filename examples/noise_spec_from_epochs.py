"""A noise spec from MNE's Epochs

What if the recording is already cut into trials? Epochs go in as they are, with their labels from
`event_id`. The time before each event serves as rest, so leave some in. These are cut from a
simulated Raw; yours could come from `mne.read_epochs`.

On the left is accuracy against added noise, and the red line is the spec. On the right, the same
spec lies over the spectrum of the signal. In the shaded band that is decoded, the two are alike:
noise begins to matter when it nears the cortex's own background.
"""

import matplotlib.pyplot as plt
import mne

import bci
from decoders import ShrinkageLda

session = bci.simulate_session(n_trials=40, hold_s=2, rest_s=2, n_rows=4, response_scale=2.5)
raw = session.to_mne()
events, event_id = mne.events_from_annotations(raw)
epochs = mne.Epochs(raw, events, event_id, tmin=-1, tmax=2.5, baseline=None)

results = bci.sweep_noise(epochs, ShrinkageLda(n_time_bins=1), repeats=5)

spec = results.to_data_frame("spec")
print(spec[["spec", "spec_ci_low", "spec_ci_high", "unit", "spec_over_background"]])

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
results.plot(ax=left)
results.plot("spectra", ax=right)
plt.show()
