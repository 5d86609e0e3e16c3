# Simulated: potentials evoked from four paws, on a 16 x 16 grid, for `bci map`.
_target_: bci.mapping.simulate_paw
