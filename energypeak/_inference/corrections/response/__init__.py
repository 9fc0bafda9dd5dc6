"""The detector's response, as a kernel at trial masses."""
