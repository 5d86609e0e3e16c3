"""Streaming signal processing: every class here is a stage over (n_samples, n_channels)."""
