"""A measured datasheet and its noise budget

Where does a front end's noise come from? A simulated bench plays tones and silence through a model
of the multiplexed TFT probe, and measures its gain, noise and linearity. It takes your own chip in
the same way.

The coloured layers are the model's noise sources, stacked as power, and the black line is the
measured noise. The red bar is a spec of 300 nV/√Hz in high gamma. The bars on the right give each
source's share, and so show what to improve first.
"""

import matplotlib.pyplot as plt

from frontends import TftMux, characterize

datasheet = characterize(TftMux(), n_sites=16, noise_s=8, spec=300)

print(datasheet)
print(datasheet.to_data_frame()[["quantity", "value", "unit"]])

budget = datasheet.to_data_frame("noise_budget")
print(budget[budget.condition == "70-125 Hz"][["quantity", "value", "unit", "share"]])

datasheet.plot("noise_budget")
plt.show()
