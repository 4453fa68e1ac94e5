"""Run the notebooks, and keep what they write. `Report` is the side that a notebook sees."""
