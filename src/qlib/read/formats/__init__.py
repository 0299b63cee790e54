"""Readers of single formats. Each turns one file into the entries of `qlib.read.model`."""
