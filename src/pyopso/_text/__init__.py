"""Tables and numbers as text: reading and writing them."""
