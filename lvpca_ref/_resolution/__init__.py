"""Seek the components of long curves on bins, and bring them back to the data's own grid."""
