"""Spatial clustering of curves."""
