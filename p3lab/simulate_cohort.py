def cohort() -> None:
    """Write a simulated cohort."""
