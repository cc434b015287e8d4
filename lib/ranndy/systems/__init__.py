"""Model systems and their exact spectra."""
