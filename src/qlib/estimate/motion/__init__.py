"""Kappa, and a stochastic model of ground motion that is tested on the recorded shaking."""
