"""Data in which a file is a sample: audio, MATLAB signals and small tables."""
