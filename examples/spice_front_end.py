"""A front end from SPICE results

Does a simulated circuit keep its gain and noise as a front end? `Spice` reads an AC analysis and a
noise analysis, as raw files or exported tables. To need no simulator, this script writes the tables
from closed forms: a gain of 100 from 1 to 300 Hz, and 60 nV/√Hz with a 1/f corner at 40 Hz.

The bench then measures the front end, with tones and silence in the time domain. Its measurements
lie on the dashed lines of the tables. `bci.sweep_noise` takes the same object.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from frontends import Spice, characterize

hz = np.geomspace(0.1, 1e4, 101)
gain = 100 * (1j * hz / (1 + 1j * hz)) / (1 + 1j * hz / 300)
noise_v_rthz = 60e-9 * np.sqrt(1 + 40 / hz)

with tempfile.TemporaryDirectory() as folder:
    ac, noise = Path(folder, "ac.csv"), Path(folder, "noise.csv")
    response = {"Gain (dB)": 20 * np.log10(abs(gain)), "Phase (deg)": np.angle(gain, deg=True)}
    pd.DataFrame({"Frequency (Hz)": hz, **response}).to_csv(ac, index=False)
    pd.DataFrame({"Frequency (Hz)": hz, "inoise (V/rtHz)": noise_v_rthz}).to_csv(noise, index=False)
    datasheet = characterize(Spice(ac=ac, noise=noise), n_sites=8, noise_s=8)

print(datasheet)
tones, silence = datasheet.to_data_frame("response"), datasheet.to_data_frame("noise")
gain_db = tones.relative_gain_db + 20 * np.log10(datasheet.nominal_gain)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.semilogx(tones.frequency_hz, gain_db, "o", label="measured")
left.semilogx(hz, response["Gain (dB)"], "k--", label="table")
left.set(xlabel="Frequency (Hz)", ylabel="Gain (dB)", xlim=(0.3, 1000), ylim=(25, 42))
right.loglog(silence.frequency_hz, silence.referred_nv_rthz, hz, 1e9 * noise_v_rthz, "k--")
right.set(xlabel="Frequency (Hz)", ylabel="Input-referred noise (nV/√Hz)", xlim=(0.3, 1000))
left.legend()
figure.suptitle("Simulated circuit")
plt.show()
