"""What is fitted to a spectrum: a decay folded with its parent's boosts, over a background, in a window."""
