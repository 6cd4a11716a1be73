"""Reviewers' corrections and exclusions, laid over a survey. The input file is never touched.

edit      one edit, and how it reads
applying  a survey with its edits, and what they do to the totals above them
making    edits from a file, or from what a reviewer typed
"""
