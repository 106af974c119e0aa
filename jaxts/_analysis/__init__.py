"""Sample statistics, spectra, tests and classical estimators: array in, array out."""
