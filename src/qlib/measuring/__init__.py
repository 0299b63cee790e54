"""Stage 3: arrays in, one row a record and band out."""
