"""Streaming band power

Can features be computed as the samples arrive, and match an offline analysis? A simulated session
passes through a front end and a high-gamma filter in blocks of 20 ms, as it would live. Each stage
keeps its own state, so the size of the blocks does not matter.

The line is the streamed power, averaged over the channels. It rises in the shaded movements. The
dots come from the whole recording in one block, and lie on the line.
"""

import matplotlib.pyplot as plt
import numpy as np

import bci
from frontends import IgzoAfe

recording = bci.simulate_session(
    n_trials=4, hold_s=2, rest_s=2, n_rows=4, rate_hz=1000, response_scale=3
)
step_s = 0.1


def band_power(blocks):
    """Return the power in V², as (n_frames, n_channels)."""
    amplifier = IgzoAfe().open(recording.n_channels, input_rate_hz=1000, output_rate_hz=1000)
    power = bci.BandPower(1000, recording.n_channels, band_hz=(70, 125), step_s=step_s)
    return np.concatenate([power.process(amplifier.process(block)) for block in blocks])


streamed = band_power(recording.blocks(20))
offline = band_power([recording.volts])
times_s = step_s * np.arange(1, len(streamed) + 1)

figure, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
ax.semilogy(times_s, 1e12 * streamed.mean(axis=1), label="in blocks of 20 ms")
ax.plot(times_s, 1e12 * offline.mean(axis=1), "k.", ms=3, label="in one block")
for onset_s, duration_s, _ in recording.events:
    ax.axvspan(onset_s, onset_s + duration_s, color="0.92", zorder=0)
ax.set(xlabel="Time (s)", ylabel="Power at 70-125 Hz (µV²)", title="Simulated data")
figure.legend(loc="outside lower center", ncols=2)
plt.show()
