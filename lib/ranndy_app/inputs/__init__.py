"""From tables or trajectories to unbroken runs of features."""
