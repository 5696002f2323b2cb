"""Where training samples come from: a folder for each trained layer, and pairs of files."""
