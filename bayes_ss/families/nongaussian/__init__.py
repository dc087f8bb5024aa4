"""Linear states seen through a law that is not Gaussian."""
