"""Radiative transfer: the energy that a scattering medium passes from a source to a receiver."""
