"""Graphene transistors and the 1024-channel readout of Cisneros-Fernández et al. (2021)."""
