"""The combination that `improve` makes: its weights, and adaptation to its own best paths."""
