"""From fits to the stored result, with its warnings."""
