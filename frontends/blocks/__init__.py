"""Stages from which a front end is put together."""

from bci.dsp.noise import ColouredNoise, WhiteNoise
from bci.dsp.series import Series
from frontends.blocks.lowpass import LowPass

__all__ = ["ColouredNoise", "LowPass", "Series", "WhiteNoise"]
