"""One module per simulation study: `simulate` makes the trials, and `tabulate` summarises them."""
