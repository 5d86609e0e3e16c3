"""A benchmark as a DataFrame

Which decoder is best, and can the data tell? Four decoders are scored on the same folds of two
simulated participants. The results come as pandas tables: one row for each participant and decoder,
and one for each paired test.

Each marker is a balanced accuracy with its 95 % interval. The intervals of 40 trials are wide, so
trust a ranking only where the paired test says `told_apart`.
"""

import matplotlib.pyplot as plt
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

import bci
from bci.benchmark import run_benchmark
from decoders import ShrinkageLda, TemplateMatcher

session = {"n_trials": 40, "hold_s": 2, "rest_s": 2, "n_rows": 4, "response_scale": 2}
raws = {f"participant {n}": bci.simulate_session(**session, seed=n).to_mne() for n in (1, 2)}
decoders = {
    "lda": ShrinkageLda(),
    "template": TemplateMatcher(),
    "logistic": LogisticRegression(C=0.01),
    "tree": DecisionTreeClassifier(max_features="sqrt", random_state=0),
}

results = run_benchmark(raws, decoders, permutations=0, curves=[], importance=False)

table = results.to_data_frame()
print(table.pivot(index="decoder", columns="data", values="accuracy"))
pairs = results.to_data_frame("comparisons")
print(pairs[["data", "first_decoder", "second_decoder", "difference", "told_apart"]])
results.plot()
plt.show()
