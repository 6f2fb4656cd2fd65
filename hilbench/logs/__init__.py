"""The session log's format: writing it, and reading it back whole or damaged."""
