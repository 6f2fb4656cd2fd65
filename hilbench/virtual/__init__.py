"""The virtual axis: an emulated drive on the bench's machine, for a master of the user's own."""
