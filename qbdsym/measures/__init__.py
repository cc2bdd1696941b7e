"""The stationary law, moments and passage times, written once for every arithmetic."""
