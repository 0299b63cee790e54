"""Stage 6: the result folder."""
