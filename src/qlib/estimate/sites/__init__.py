"""Site amplification."""
