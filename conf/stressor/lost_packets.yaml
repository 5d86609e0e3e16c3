# Levels in per cent of the packets.
_target_: bci.LostPackets
