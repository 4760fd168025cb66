"""Models as pure functions: densities, mean terms and simulation."""
