# Levels in bits over `range_mv`.
_target_: bci.ConverterBits
