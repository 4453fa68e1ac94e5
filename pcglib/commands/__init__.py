"""What the commands do. Each function takes the options of `pcglib.cli` and returns how many things failed."""
