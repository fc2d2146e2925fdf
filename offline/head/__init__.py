"""Head models, eLORETA and region names, from files that installed packages ship."""
