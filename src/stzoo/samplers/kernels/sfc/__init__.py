"""SFC's kernels: tempered reversible jump over Voronoi centres and wavelet coefficients."""
