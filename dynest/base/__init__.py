"""What every family shares: models, results, equilibria, covariance, summaries and saving."""
