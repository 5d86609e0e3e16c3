"""Accuracy against a stressor, the spec, and front ends against it."""
