"""Estimate the components of long curves on bins, and interpolate them to the data's grid."""
