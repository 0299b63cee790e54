"""Fetch events and records from FDSN services."""
