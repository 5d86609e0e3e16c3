"""Hydra configuration; it installs as `bci.conf`."""
