"""Event files of each format → surveys, columns and normalisations."""
