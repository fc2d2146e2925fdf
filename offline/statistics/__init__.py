"""Statistical tests, as plain array functions."""
