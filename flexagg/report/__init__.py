"""Reports of runs and studies."""
