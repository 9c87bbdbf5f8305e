"""STM's kernels: Metropolis moves with the CAR field integrated out, and exact draws of it."""
