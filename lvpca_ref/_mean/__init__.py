"""The fixed effects."""
