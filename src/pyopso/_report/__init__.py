"""One HTML file about a run, for a colleague."""
