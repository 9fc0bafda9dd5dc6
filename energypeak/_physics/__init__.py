"""Kinematics, and the ways from peaks to masses."""
