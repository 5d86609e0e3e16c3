"""Tasks, folds, scores and the noise sweep."""
