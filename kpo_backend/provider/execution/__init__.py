"""From the circuits and parameter values of a call to the tasks that workers simulate."""
