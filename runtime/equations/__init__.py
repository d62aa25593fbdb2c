"""What a module's equations give: curves, thresholds, end states and branches."""
