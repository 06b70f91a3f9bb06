"""What a run's evaluations say of its optimum: what matters, and what holds it back."""
