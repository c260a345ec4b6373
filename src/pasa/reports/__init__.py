"""Results in forms that can be handed to someone else."""
