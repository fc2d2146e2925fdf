"""The primary findings under other settings, and without each participant in turn."""
