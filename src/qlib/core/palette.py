"""Colour-blind-safe colours: Okabe and Ito's set, and three of Paul Tol's."""

BLUE, SKY, GREEN, ORANGE = "#0072B2", "#56B4E9", "#009E73", "#E69F00"
RED, PINK, BLACK, GREY = "#D55E00", "#CC79A7", "#222222", "#B0B0B0"
CYCLE = (BLUE, RED, GREEN, ORANGE, PINK, SKY, BLACK)
WINE, OLIVE, INDIGO = "#882255", "#999933", "#332288"
