"""The caller's series and regressors, checked and laid on a regular timeline."""
