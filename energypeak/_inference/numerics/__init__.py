"""The numerical methods under every fit: a batched minimiser, a profile walker, and the influence of each bin."""
