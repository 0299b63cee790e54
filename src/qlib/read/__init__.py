"""Stage 1: recognise the files of a folder and pair events with stations."""
