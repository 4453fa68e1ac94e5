"""The methods of the papers, and their rivals: one module each, named author-year."""
