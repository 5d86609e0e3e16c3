"""What the five front ends do to a signal

How faithful is each published front end? The same simulated cortex is replayed through the five
models, whose outputs are referred to the input and aligned in time.

On the left, each output lies over the grey input, both without their means. On the right are the
spectra of the input and of each device's error, which is its output less the input. The error holds
its noise and also what its filters change. In the shaded band that is decoded, only the graphene
readout's error exceeds the signal.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import welch

import bci
from frontends import GfetRoic, IgzoAfe, NeuroBus, TftMux, WirelessEcog

recording = bci.simulate_session(n_trials=4, hold_s=2, rest_s=2, n_rows=2, rate_hz=1000)
devices = [TftMux(), IgzoAfe(), GfetRoic(), NeuroBus(), WirelessEcog()]
shown, times_s = slice(5000, 5500), np.arange(500) / recording.rate_hz


def density_nv_rthz(volts):
    """Return the frequencies, and the median channel's density."""
    hz, power = welch(np.nan_to_num(volts), recording.rate_hz, nperseg=500, axis=0)
    return hz[1:-25], 1e9 * np.sqrt(np.median(power, axis=1))[1:-25]


figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
right.loglog(*density_nv_rthz(recording.volts), color="0.6", lw=2, label="input")
errors = {}
for row, device in enumerate(devices):
    seen = device.replay(recording)
    errors[device.name] = density_nv_rthz(seen.volts - recording.volts)
    for volts, colour, width in (recording.volts, "0.75", 2), (seen.volts, f"C{row}", 0.8):
        trace_uv = 1e6 * (volts[shown, 0] - volts[shown, 0].mean())
        left.plot(times_s, trace_uv - 500 * row, color=colour, lw=width)
    right.loglog(*errors[device.name], color=f"C{row}", label=device.name)

right.axvspan(70, 125, color="0.92", zorder=0)
left.set(xlabel="Time (s)", ylabel="Traces 500 µV apart", yticks=[], title="Simulated data")
right.set(xlabel="Frequency (Hz)", ylabel="Density (nV/√Hz)", title="The input, and each error")
figure.legend(loc="outside right center")
plt.show()
