# Levels in per cent of the packets.
_target_: bci.LostPackets
packet_s: 0.01
