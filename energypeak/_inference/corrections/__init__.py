"""The corrections from true to seen energies: none, the acceptance of cuts, a detector's response, or lines."""
