"""Table programs: operations are recorded from the structure alone, laid out in memory, and run."""
