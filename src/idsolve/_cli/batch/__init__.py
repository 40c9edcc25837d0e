"""Runs jobs from files in worker processes, and keeps their results in a file that can be resumed."""
