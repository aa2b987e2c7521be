"""Checks, warnings and small linear algebra."""
