"""How work is run: its precision, its compiled programs, its threads, and what a study tells the work within it."""
