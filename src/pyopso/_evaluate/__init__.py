"""Calls the objective, of whatever kind, and records what it gives."""
