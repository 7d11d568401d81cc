"""Writes a suite for data that came without one. `recipe.suite_for` joins the steps."""
