"""`pcglib.compare`: anyone's segmenters and denoisers, on anyone's recordings, with the tables, figures and text for a paper."""
