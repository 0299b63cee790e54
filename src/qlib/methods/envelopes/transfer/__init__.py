"""The envelope of a scattering medium: a formula, and a walk of particles."""

MANTLE_VS_KM_S, MANTLE_OVER_CRUST_DENSITY = 4.5, 3300 / 2800
