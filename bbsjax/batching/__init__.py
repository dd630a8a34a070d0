"""The executor, and the three kinds of work that it runs on a batch: fitting, drawing and any other program."""
