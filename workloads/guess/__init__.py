"""Picks the options that a user left open for bare data, and says what it picked."""
