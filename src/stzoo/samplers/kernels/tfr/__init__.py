"""TFR's kernels: the decline of Phase II, and the recovery of Phase III."""
