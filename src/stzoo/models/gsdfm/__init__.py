"""The generalized spatial dynamic factor model."""
