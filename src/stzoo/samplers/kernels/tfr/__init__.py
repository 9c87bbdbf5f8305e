"""TFR's kernels: the decline of Phase II, the recovery of Phase III, and latent past rates."""
