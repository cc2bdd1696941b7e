"""Results for people: text, LaTeX, derivations, diagrams and plots."""
