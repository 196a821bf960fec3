"""Errors, units, case files and stored formats: what every other package shares."""
