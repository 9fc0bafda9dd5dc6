"""Quick events that are matched to a sample's distributions. The acceptance and the check of the decay use them."""
