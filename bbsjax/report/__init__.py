"""One page on a user's data: what is computed for it, how it is put in words, and how it is laid out."""
