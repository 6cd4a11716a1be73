"""Reviewers' corrections and exclusions, laid over a survey. The input file is never touched.

applying  a survey with its edits, and what they do to the totals above them
listing   a survey's edits as a table, in figures and in words
making    edits from a file, or from what a reviewer typed
"""
