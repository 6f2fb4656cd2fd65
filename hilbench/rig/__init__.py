"""The drives of a run: connecting, preparing, enabling and shutting down."""
