def amplifier() -> None:
    """Stream a simulated participant."""
