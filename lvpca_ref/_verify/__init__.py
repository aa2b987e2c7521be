"""Check a saved fit: its certificates, the problems that they are for, and its tables."""
