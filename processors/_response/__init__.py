"""Learning a detector from generator particles."""
