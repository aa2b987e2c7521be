"""Random studies with known truths, in which the ordinary traits of real curves combine freely."""
