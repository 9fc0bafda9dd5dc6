"""What is added to a fit's own error: its parts, the systematic errors, and pseudo-experiments."""
