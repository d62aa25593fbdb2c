"""What chance does to an epidemic."""
