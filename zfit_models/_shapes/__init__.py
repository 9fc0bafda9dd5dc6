"""One module a shape: its density, derivatives, starting values and PDF."""
