"""Text to rules and expressions. Nothing is ever evaluated as Python."""
