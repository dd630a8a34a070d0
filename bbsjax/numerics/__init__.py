"""What every layer shares: precision, random keys, the normal tail and quadrature."""
