"""Apply recipes to records: windows, spectra, filters, the cache and the workers."""
