"""The cells of each role as labels, periods and numbers."""
