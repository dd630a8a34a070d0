"""Monte Carlo studies: their chunks, where those run, how they are saved, and what they add up to."""
