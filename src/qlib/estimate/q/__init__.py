"""Q by band from direct waves, Lg and the coda."""
