"""What every stage shares: errors, bands, colours and locations on disk."""
