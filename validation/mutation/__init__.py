"""Mutation testing: change one token of the numerical code, and see whether a test fails."""
