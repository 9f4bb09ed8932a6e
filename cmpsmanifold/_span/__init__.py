"""Search once, then do linear algebra: imprinted copies of a ring's state span its low levels at every flux."""
