"""The combination that `improve` makes: its weights, and adaptation to what it has recognised."""
