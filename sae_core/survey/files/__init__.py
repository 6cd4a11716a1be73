"""Bytes in, a table of text out: formats, encodings and where the header is."""
