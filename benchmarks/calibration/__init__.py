"""Simulation-based calibration (Talts et al. 2018): the truth's rank among draws is uniform."""
