"""One module for each method. They are imported only when a bundle asks for them."""
