"""Statistical and systematic errors, and their parts."""
