"""The built-in machines. They run in the compiled loop."""
