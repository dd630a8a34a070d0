"""What every layer shares: random keys, special functions, quadrature, and the rewriting of traces."""
