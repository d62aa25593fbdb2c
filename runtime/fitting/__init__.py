"""Maximum likelihood for case data."""
