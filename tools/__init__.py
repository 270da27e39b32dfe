"""Programs for the checkout, which are not installed: the live demo and the writer of the reference."""
