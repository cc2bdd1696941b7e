"""Verification of our own results, and verdicts on a user's. Only public results and the chain's moves are used."""
