"""STM's Gaussian parts, integrated out or drawn, when each cell has a variance of its own.

`marginal.py` is the way in. Nothing here knows where the variances came from, so they may be
sampling errors or those of pseudo-observations.
"""
