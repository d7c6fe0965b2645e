"""The error state, its propagation, and the Kalman algebra."""
