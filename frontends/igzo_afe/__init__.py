"""The a-IGZO chopper amplifier of van Oosterhout et al. (2024)."""
