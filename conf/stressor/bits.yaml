# Levels in bits over `range_mv`.
_target_: bci.ConverterBits
range_mv: 10.0
