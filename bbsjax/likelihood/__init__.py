"""The objective, its penalties, and their derivatives by autodiff."""
