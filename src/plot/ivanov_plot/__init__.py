"""Pictures of an Ivanov run."""
