"""The background's estimate and shape, and the significance of a signal over it."""
