"""One solver for each kind of chain. A solver joins methods and measures, and runs them in the arithmetic asked for."""
