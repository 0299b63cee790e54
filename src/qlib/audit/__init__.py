"""Physical tests that find a wrong unit, gain, clock or depth by its mark on the data."""
