"""The models that are not linear and Gaussian, a package for each family, and what they share."""
