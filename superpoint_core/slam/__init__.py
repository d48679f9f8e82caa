"""Our own estimator: poses and a map from `Features`."""
