"""Former homes of some names, for the modules that still import them from here."""
