"""A live recording: the recorder here, the engine and the window in processes of their own.

The growing XDF file is what joins them. Each reads it for itself, so neither can hold up the
recorder, either can be restarted, and `analyze` later sees exactly what they saw.
"""
