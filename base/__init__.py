"""Real-time navigation with inertial sensor arrays."""
