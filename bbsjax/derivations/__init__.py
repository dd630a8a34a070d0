"""Hand-derived formulas, checked against autodiff and quadrature."""
