"""Trial-by-trial analysis, and the dashboard that shows it."""
