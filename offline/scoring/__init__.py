"""Conventional scores of the P3, which every study gets."""
