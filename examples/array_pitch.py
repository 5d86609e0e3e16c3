"""Accuracy against electrode pitch

How dense must an array be? A fine grid records a simulated cortical sheet once. Coarser grids are
taken from it by keeping every n-th row and column, and all are decoded on the same trials.

On the left is the accuracy of each pitch, with denser grids to the right. On the right is its
paired difference from the densest grid, which is more precise. A pitch of 12 mm is clearly
worse. That of 6 mm may be as good as 3 mm, but its interval also allows a loss of over 3 points.
"""

import matplotlib.pyplot as plt

import bci
from decoders import LowRankLda

grid = {"cortex": "sheet", "n_rows": 8, "n_columns": 8, "pitch_mm": 3}
session = bci.simulate_session(n_trials=60, hold_s=2, rest_s=2, response_scale=1.3, **grid)

study = bci.study_array(session, LowRankLda(), study="pitch", pitches_mm=[3, 6, 12], placements=4)

print(study)
table = study.to_data_frame("pitch")
print(table[["pitch_mm", "n_channels", "accuracy", "ci_low", "ci_high"]])
study.plot()
plt.show()
