"""A cohort from files to report. `runner.run_study` is the way in."""
