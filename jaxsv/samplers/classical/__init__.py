"""The classical samplers, which draw the parameters and the path each given the other."""
