"""The check of the assumed decay."""
