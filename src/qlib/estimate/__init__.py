"""Stage 4: tables of measurements in, results with intervals out. No ObsPy here."""
