"""SPPM's kernels: uniform spanning trees, and the moves of their cuts."""
