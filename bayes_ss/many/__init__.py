"""Fit and forecast many series, on the local cores or on a Dask cluster."""
