"""From an FDSN data centre to a data folder."""
