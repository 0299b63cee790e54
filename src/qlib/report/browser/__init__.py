"""Step through records in JupyterLab, and exclude them."""
