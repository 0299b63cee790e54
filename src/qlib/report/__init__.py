"""The result folder, and the browser of records."""
