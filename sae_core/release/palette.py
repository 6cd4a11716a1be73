"""The house colours."""

INK = "#1C2630"
MUTED = "#5B6773"
GRID = "#E7EBEF"
ACCENT = "#1B4F80"
DIRECT = "#6B7682"
