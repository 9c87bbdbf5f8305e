"""STM's sampler for counts, which works through a Gaussian stand-in for their likelihood.

A *series* is one stratum in one region. Cells are flat, over series and then time. Their linear
predictor includes the log of a Poisson count's exposure.
"""
