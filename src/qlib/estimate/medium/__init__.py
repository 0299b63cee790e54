"""The scattering medium that explains the envelopes, and what it predicts."""
