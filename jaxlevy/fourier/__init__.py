"""From an exponent to densities, distribution functions and expectations."""
