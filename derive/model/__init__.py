"""`Model`, which ties the derivation to the runtime."""
