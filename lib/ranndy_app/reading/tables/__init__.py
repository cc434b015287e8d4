"""Tables and arrays, as people save them."""
