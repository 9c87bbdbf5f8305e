"""Compiled MCMC moves: arrays and a generator in, arrays changed in place. No PyMC here."""
