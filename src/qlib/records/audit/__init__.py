"""Physical tests of the metadata against the waveforms."""
