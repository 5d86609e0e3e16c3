"""Simulated cortex and the sessions played on it."""
