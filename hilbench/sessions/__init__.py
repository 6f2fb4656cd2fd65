"""The records that a run leaves behind, and the words for them."""
