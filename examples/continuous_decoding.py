"""Continuous decoding

How well can a trajectory be followed, and what does noise do to it? A simulated hand moves in two
dimensions, and a regressor decodes its velocity from the last half second of band power. Scores are
correlations. For MNE's Raw, name the traces with `bci.as_recording(raw, targets=["vx", "vy"])`.

Grey is the true velocity. Blue is decoded from the clean recording, by a model that did not train
on that stretch. Orange is decoded under added noise, and follows the velocity less closely.
"""

import matplotlib.pyplot as plt

import bci
from decoders import SmoothRidge

recording = bci.simulate_movement("hand", duration_s=40, n_rows=5, n_columns=5, response_scale=2)

results = bci.sweep_noise(
    recording, SmoothRidge(), task=bci.TrackTask(), levels=[300, 1000, 3000], repeats=1
)

print(results.to_data_frame("targets")[["name", "correlation", "r_squared"]])
print(results.to_data_frame()[["noise_nv_rthz", "correlation", "ci_low", "ci_high"]])
results.plot("traces")
plt.show()
