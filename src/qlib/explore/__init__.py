"""Look through records in a notebook, and exclude the bad ones."""
