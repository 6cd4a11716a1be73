"""Ranks models and predictors on a table whose truth is unknown."""
