"""Oxygen transfer."""

# The usual factor per °C between values of kLa, as in the ASCE clean-water standard.
KLA_THETA = 1.024
