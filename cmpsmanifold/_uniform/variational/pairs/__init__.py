"""Forces of finite range between pairs of particles."""
