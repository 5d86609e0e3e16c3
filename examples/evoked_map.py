"""Mapping evoked responses

Where on the cortex does each paw respond? A simulated rat has its left hind paw and its left fore
paw stimulated, under a grid of 12 × 12 electrodes. The map averages the trials at every site, and
tests each peak against that site's background.

The upper row shows each site's peak, and the lower row its latency. Grey sites have no significant
peak. The two paws respond in different places, about 20 ms after the stimulus.
"""

import matplotlib.pyplot as plt

from bci.mapping import map_recording, simulate_paw

recording = simulate_paw(["left_hind", "left_fore"], n_trials=30, rest_s=2, n_rows=12, n_columns=12)

found = map_recording(recording)

print(found)
sites = found.to_data_frame("evoked").dropna(subset="amplitude_uv")
strongest = sites.loc[sites.amplitude_uv.abs().groupby(sites.condition).idxmax()]
print(strongest[["condition", "channel", "x_mm", "y_mm", "amplitude_uv", "latency_ms"]])
found.plot("peaks")
plt.show()
