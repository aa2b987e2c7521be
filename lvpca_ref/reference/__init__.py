"""Plain versions of the statistics, written to be read and to check the fast ones."""
