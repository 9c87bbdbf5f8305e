"""Imputation's kernels: state-space filters, and the moves of their parameters."""
