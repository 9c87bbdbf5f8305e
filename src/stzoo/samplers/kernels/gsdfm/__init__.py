"""GSDFM's sampler. `sweep` and `jump` put its kernels in order, and `chain` is what they act on."""
