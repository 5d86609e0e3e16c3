"""Your own chip, from its datasheet

Is your amplifier quiet enough? A few figures describe it, here at two bias currents. A simulated
session is played through each, and their noise is set against the spec of that session.

Each marker is a chip, at its measured noise in the decoded band and the accuracy of its output. A
chip meets the spec if it lies left of the red interval, and fails if it lies to the right. Inside
the interval the verdict is undecided.
"""

from dataclasses import replace

import matplotlib.pyplot as plt

import bci
from decoders import ShrinkageLda
from frontends import Datasheet

chip = Datasheet(
    noise_nv_rthz=45, flicker_corner_hz=30, band_hz=(0.5, 400), range_vpp=0.01, bits=12
)
chips = {"nominal": chip, "low power": replace(chip, noise_nv_rthz=1200)}
session = bci.simulate_session(n_trials=40, hold_s=2, rest_s=2, n_rows=4, response_scale=2)

results = bci.sweep_noise(session, ShrinkageLda(n_time_bins=1), frontends=chips, repeats=5)

verdicts = results.to_data_frame("frontends").set_index("name")
print(verdicts[["noise_nv_rthz", "accuracy", "verdict"]])
results.plot()
plt.show()
