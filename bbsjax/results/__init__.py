"""The results that users hold: plain data, with its text, its plots and its stored form."""
