"""Resolving, checking and storing declared priors."""
