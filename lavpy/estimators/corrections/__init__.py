"""The corrections for bias. Each module declares its own, and `registry` lists them."""
