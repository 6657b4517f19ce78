"""Tied posteriors, after Rottland and Rigoll. Their weights are trained by `estimation.weights`."""
