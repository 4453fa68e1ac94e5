"""A run's results for people to read: a static site, and Markdown pages."""
