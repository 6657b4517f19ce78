"""The steps of `improve`: trying models on dev, and combining them."""
