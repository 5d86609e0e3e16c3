"""From volts to the features that decoders take."""
