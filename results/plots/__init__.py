"""Figures. Each function takes findings, and returns a matplotlib Figure.

None uses pyplot or changes matplotlib's global settings. `style.render` turns one into a file.
"""
