"""Checks of a fit that need its model as well as its draws."""
