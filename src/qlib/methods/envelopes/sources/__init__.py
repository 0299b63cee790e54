"""Source spectra and site terms, from the levels that a fitted medium leaves over."""
