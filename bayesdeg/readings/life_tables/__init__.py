"""Tables of failure times, as people keep them."""
