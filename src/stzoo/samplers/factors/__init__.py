"""The parts of the sampler for spatial dynamic factors."""
