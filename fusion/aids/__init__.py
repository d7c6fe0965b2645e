"""One file for each thing that corrects the estimate."""
