"""The a-IGZO chopper amplifier of van Oosterhout et al. (2024), and that paper's validation."""

from frontends.igzo_afe.validation import align_to_original, error_spectrum

__all__ = ["align_to_original", "error_spectrum"]
