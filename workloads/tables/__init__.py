"""From a DataFrame to samples: the role of each column, the recipe, and the split."""
