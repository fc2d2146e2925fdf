"""Cohort analysis: preprocessing, decompositions, sources, statistics, reports."""
