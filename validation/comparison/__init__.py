"""Models side by side: folds, scores, baselines and the ranking."""
