"""The host's side of a batch: its layout, its chunks and the threads that run them."""
