"""The selection turns a chunk of events into histograms and cutflows.

It reads in this order: `chunk` prepares the events, `seen` finds what a detector would see in them, `cuts` selects
events, `observables` and `controls` give the values to histogram, and `filling` does that for every region and
variation. The loops over events are kernels, which `compiling` explains.
"""
