"""Maps of evoked and spontaneous activity. `bci.mapping` has the public names."""
