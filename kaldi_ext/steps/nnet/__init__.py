"""The steps that train a chain network on recordings and their text."""
