"""Where an epidemic ends: final sizes, endemic states and their branches."""
