"""From a schedule to states and samples."""
