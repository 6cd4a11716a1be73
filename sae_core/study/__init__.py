"""Simulation: populations whose true counts are known, samples from them, and scores for the models."""
