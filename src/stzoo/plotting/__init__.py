"""Figures and maps that know no model."""
