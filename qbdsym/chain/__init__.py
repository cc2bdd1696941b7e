"""Rules or blocks to levels; the phase graph; stability."""
