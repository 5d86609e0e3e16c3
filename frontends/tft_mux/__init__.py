"""The passive a-IGZO switch matrix of Londoño-Ramírez et al. (2023), with its readout."""
