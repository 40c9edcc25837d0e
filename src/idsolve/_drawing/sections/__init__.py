"""One module for each `section` of the report. Each yields as it goes, so a limit loses only the rest."""
