"""Coherent completion of series over a hierarchy."""
