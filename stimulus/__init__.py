"""Paradigms, schedules, and their presentation."""
