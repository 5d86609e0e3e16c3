"""From volts to the power features that decoders take."""
