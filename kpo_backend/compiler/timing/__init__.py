"""From native operations to pulses at their times."""
