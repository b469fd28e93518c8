"""The work behind the commands that do several jobs."""
