"""Stage 2: turn one event-station pair into ground velocity with its flaws marked."""
