"""Moments, corner frequencies and stress drops."""
