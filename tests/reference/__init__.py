"""Independent answers to compare with. Nothing here imports JAX or bbsjax."""
