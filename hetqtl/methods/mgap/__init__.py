"""Model-free selection (Sun and Li 2012): `mgap`, `ial`, `mal` and `garrote`."""
