"""Your own scikit-learn pipeline

How does your decoder bear noise? Any scikit-learn classifier or pipeline can be swept, and each
fold fits a fresh copy. It gets band power as (n_trials, n_channels, n_times), or with
`method="signal"` the band-passed signal, which covariance methods need. The data is simulated.

The curves are drawn from each sweep's table, with 95 % intervals. Both pipelines keep their
accuracy under mild noise, and fall toward chance as it drowns the signal.
"""

import matplotlib.pyplot as plt
from mne.decoding import Vectorizer
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bci

session = bci.simulate_session(
    n_trials=40, hold_s=2, rest_s=2, n_rows=3, n_columns=3, response_scale=2.5
)
ridge = RidgeClassifier(class_weight="balanced")  # Scores are balanced accuracies.
pipelines = {
    "band power": (make_pipeline(Vectorizer(), StandardScaler(), ridge), "band_power"),
    "covariances": (make_pipeline(Covariances("oas"), TangentSpace(), ridge), "signal"),
}
options = {
    "task": bci.GestureTask(n_folds=4),
    "levels": [100, 300, 1000, 3000],
    "repeats": 2,
}

figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
tables = {}
for name, (pipeline, method) in pipelines.items():
    features = bci.PowerFeatures(method=method)
    results = bci.sweep_noise(session.to_mne(), pipeline, features=features, **options)
    table = tables[name] = results.to_data_frame()
    ax.semilogx(table.noise_nv_rthz, table.accuracy, "o-", label=name)
    ax.fill_between(table.noise_nv_rthz, table.ci_low, table.ci_high, alpha=0.15)

ax.axhline(results["chance"], color="k", ls=":", label="chance")
ax.set(xlabel="Added noise (nV/√Hz)", ylabel="Balanced accuracy", title="Simulated data")
ax.legend()
plt.show()
