"""The study's program CodaNorm: its settings, its files and its workbook."""
