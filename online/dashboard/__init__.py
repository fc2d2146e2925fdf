"""The operator's window. Importing this package, `availability` or `readout` loads no Qt."""
