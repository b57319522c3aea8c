"""Read the inputs, match their samples, and check them."""
