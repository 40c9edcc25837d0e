"""The sections of the report. Each yields what it has as it goes, so a limit loses only the rest."""
