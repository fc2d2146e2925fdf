"""Vocabulary and array maths shared by the live and offline packages."""
