"""A stand-in for the CodaNorm program: its input files, its amplitudes, its workbook."""
